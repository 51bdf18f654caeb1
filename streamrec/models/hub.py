"""Downloads files from the Hugging Face hub."""

import logging
import re
import shutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from errno import EACCES, EDQUOT, EFBIG, ENOSPC, EROFS
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import huggingface_hub as hub
from huggingface_hub import constants
from huggingface_hub.errors import GatedRepoError
from huggingface_hub.utils.tqdm import are_progress_bars_disabled, disable_progress_bars, enable_progress_bars

from ..errors import ModelError
from .store import Report, has_checksum, size_of

T = TypeVar("T")

_ANSWER_SECONDS = 15
_BUSY = (429, 500, 502, 503, 504)
_BACKOFF_SECONDS = (1, 2, 4, 8, 16)
_LONGEST_WAIT_SECONDS = 300
"""The window of the hub's rate limits."""
_ROOM = 1.4
"""A download and its converted form lie side by side for a moment."""


class Repository:
    """One model on the hub. Methods raise ModelError, or OSError for the disk."""

    def __init__(
        self, name: str, report: Report, revision: str = "main", checksums: Mapping[str, str] | None = None
    ) -> None:
        self.name, self._report, self._revision, self._checksums = name, report, revision, checksums or {}
        self._files: dict[str, hub.HfFileMetadata | None] = {}

    def in_hub_cache(self, file: str) -> Path | None:
        """The folder into which another program has downloaded `file`, if the pinned checksums hold there."""
        for revision in self._revision, "main":
            if isinstance(found := hub.try_to_load_from_cache(self.name, file, revision=revision), str):
                folder = Path(found).parent
                if all(has_checksum(folder / name, sha256) for name, sha256 in self._checksums.items()):
                    return folder
        return None

    def __contains__(self, file: str) -> bool:
        return self._metadata(file) is not None

    def download(self, files: list[str], folder: Path, shows_progress: bool = True) -> None:
        found = {file: metadata for file in files if (metadata := self._metadata(file))}
        if missing := [file for file in files if file not in found]:
            raise ModelError(f"{self.name} has no {missing[0]} on {constants.ENDPOINT}.")
        before, total = size_of(folder), sum(metadata.size or 0 for metadata in found.values())
        if _ROOM * total > shutil.disk_usage(folder).free:
            raise OSError(ENOSPC, f"{_ROOM * total / 1e6:,.0f} MB of free space are needed")

        def fetch(file: str) -> None:
            options: dict[str, Any] = {"revision": self._revision, "local_dir": folder, "etag_timeout": _ANSWER_SECONDS}
            done = _in_background(partial(hub.hf_hub_download, self.name, file, **options))
            while not done.done():
                if shows_progress:
                    share = min((size_of(folder) - before) / max(total, 1), 1.0)
                    self._report(f"Downloading {self.name} ({total / 1e6:,.0f} MB)", share)
                wait([done], 0.2)
            done.result()

        for file, metadata in found.items():
            with self._explained():
                self._with_retries(partial(fetch, file))
            # The ETag of a large file is its SHA-256.
            if re.fullmatch("[0-9a-f]{64}", etag := metadata.etag or "") and not has_checksum(folder / file, etag):
                raise ModelError(f"{file} of {self.name} arrived damaged. Try again.")
            if self._checksums.get(file, etag) != etag and not has_checksum(folder / file, self._checksums[file]):
                raise ModelError(
                    f"{file} of {self.name} on {constants.ENDPOINT} has another checksum than the version that "
                    "streamrec pins. Try again, or set HF_ENDPOINT to another mirror."
                )

    def _metadata(self, file: str) -> hub.HfFileMetadata | None:
        """The first file asked for must be one that every model has: if it is missing, so is the model."""
        if file not in self._files:
            url = hub.hf_hub_url(self.name, file, revision=self._revision)
            with self._explained():
                try:
                    found = self._with_retries(partial(hub.get_hf_file_metadata, url, timeout=_ANSWER_SECONDS))
                except Exception as cause:
                    # A mirror may answer 403 for what it lacks.
                    if isinstance(cause, GatedRepoError) or _status(cause) not in (403, 404):
                        raise
                    if not self._files and self._revision != "main":
                        self._revision = "main"  # Some mirrors have nothing else. The checksums still hold.
                        return self._metadata(file)
                    if not self._files and _response(cause).headers.get("X-Error-Code") != "EntryNotFound":
                        raise
                    found = None
            self._files[file] = found
        return self._files[file]

    def _with_retries(self, request: Callable[[], T]) -> T:
        for backoff in _BACKOFF_SECONDS:
            try:
                return request()
            except Exception as cause:
                if _status(cause) not in _BUSY or (seconds := _retry_after(cause, backoff)) > _LONGEST_WAIT_SECONDS:
                    raise
                self._report(f"The hub is busy (HTTP {_status(cause)}). Waiting {seconds:.0f} s", None)
            time.sleep(seconds)
        return request()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the client's errors into ours, and silence its progress bars and warnings."""
        logger, had_bars = logging.getLogger("huggingface_hub"), not are_progress_bars_disabled()
        level = logger.level
        with warnings.catch_warnings(action="ignore"):
            try:
                logger.setLevel(logging.CRITICAL)
                disable_progress_bars()
                yield
            except Exception as cause:  # The client raises a different type for each way of failing.
                is_disk = getattr(cause, "errno", None) in (ENOSPC, EDQUOT, EFBIG, EACCES, EROFS)
                if is_disk or isinstance(cause, ModelError):
                    raise
                raise ModelError(f"Cannot download {self.name}: {self._reason(cause)}") from cause
            finally:
                logger.setLevel(level)
                if had_bars:
                    enable_progress_bars()

    def _reason(self, cause: Exception) -> str:
        if constants.HF_HUB_OFFLINE:
            return "HF_HUB_OFFLINE or TRANSFORMERS_OFFLINE is set. Unset it for the download."
        if isinstance(cause, GatedRepoError):
            return f"it is gated. Ask for access at {constants.ENDPOINT}/{self.name}, and set HF_TOKEN to your token."
        if (status := _status(cause)) in _BUSY:
            minutes = _retry_after(cause, 300) // 60 + 1
            return f"the hub is busy or limits your requests (HTTP {status}). Try again in {minutes:.0f} minutes."
        if status in (401, 403, 404):
            return "it is no folder, and no open model on the hub. Correct the name, or HF_TOKEN for a private model."
        return (
            f"the network is down, or the download was cut off ({type(cause).__name__}). Try again when you are online."
        )


def _in_background(work: Callable[[], T]) -> Future[T]:
    """On a daemon thread, so that Ctrl-C need not wait for it."""
    done: Future[T] = Future()

    def run() -> None:
        try:
            done.set_result(work())
        except Exception as cause:
            done.set_exception(cause)

    threading.Thread(target=run, name="download", daemon=True).start()
    return done


def _response(error: BaseException) -> Any:
    """The client wraps some HTTP errors in others."""
    response = getattr(error, "response", None)
    return _response(error.__cause__) if response is None and error.__cause__ else response


def _status(error: Exception) -> int:
    return getattr(_response(error), "status_code", 0)


def _retry_after(error: Exception, default: float) -> float:
    """Seconds. `Retry-After` holds those or a date. The hub's own limits give them as `t` in `RateLimit`."""
    headers = _response(error).headers
    asked = headers.get("Retry-After", "").strip()
    if seconds := re.fullmatch(r"(\d{1,9})", asked) or re.search(r"\br=0; ?t=(\d{1,9})", headers.get("RateLimit", "")):
        return int(seconds[1])
    with suppress(ValueError):
        return max(parsedate_to_datetime(str(asked)).timestamp() - time.time(), 0)
    return default
