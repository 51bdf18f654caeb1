"""Downloads a Whisper model from the Hugging Face hub."""

import errno
import hashlib
import logging
import re
import shutil
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import huggingface_hub as hub
from huggingface_hub.errors import EntryNotFoundError, RepositoryNotFoundError
from huggingface_hub.utils.tqdm import are_progress_bars_disabled, disable_progress_bars, enable_progress_bars

from ..errors import ModelError
from ..whisper.checkpoint import SHARD_INDEX, WEIGHTS, shard_names

_ANSWER_SECONDS = 15
_ROOM = 1.4
"""The download and its quantized form lie side by side for a moment."""
_TOKENIZERS = ("tokenizer.json",), ("vocab.json", "merges.txt", "added_tokens.json")


class _File(NamedTuple):
    name: str
    size: int
    etag: str


def in_hub_cache(name: str) -> Path | None:
    """Where another program has downloaded the model already."""
    found = hub.try_to_load_from_cache(name, "config.json")
    return Path(found).parent if isinstance(found, str) else None


def download(name: str, folder: Path, report: Callable[[str, float | None], None]) -> None:
    """Raises ModelError, or OSError for the disk."""
    with _hub_errors(name):
        files = [file for each in ("config.json", "generation_config.json") if (file := _look_up(name, each))]
        if not files:
            raise ModelError(f"{name} has no config.json. Name a Whisper model, like openai/whisper-base.")
        files += next((found for names in _TOKENIZERS if (found := [f for n in names if (f := _look_up(name, n))])), [])
        weights = [WEIGHTS]
        if not _look_up(name, WEIGHTS) and _look_up(name, SHARD_INDEX):
            weights = shard_names(Path(hub.hf_hub_download(name, SHARD_INDEX, local_dir=folder)))
        if not (found := [file for each in weights if (file := _look_up(name, each))]):
            raise ModelError(f"{name} has no {WEIGHTS}. Name a Whisper model that has, like openai/whisper-base.")
        total = sum(file.size for file in files + found)
        if _ROOM * total > shutil.disk_usage(folder).free:
            raise OSError(errno.ENOSPC, f"{_ROOM * total / 1e6:,.0f} MB of free space are needed")
        for file in files + found:
            _fetch(
                name, file, folder, lambda: report(f"Downloading {name} ({total / 1e6:,.0f} MB)", _share(folder, total))
            )


def _look_up(name: str, file: str) -> _File | None:
    try:
        found = hub.get_hf_file_metadata(hub.hf_hub_url(name, file), timeout=_ANSWER_SECONDS)
    except EntryNotFoundError:
        return None
    except Exception as cause:
        # A mirror may say no more than that.
        if getattr(getattr(cause, "response", None), "status_code", 0) in (403, 404) and file != "config.json":
            return None
        raise
    return _File(file, found.size or 0, found.etag or "")


def _fetch(name: str, file: _File, folder: Path, on_progress: Callable[[], None]) -> None:
    done: Future[str] = Future()

    def work() -> None:
        try:
            done.set_result(hub.hf_hub_download(name, file.name, local_dir=folder, etag_timeout=_ANSWER_SECONDS))
        except Exception as cause:
            done.set_exception(cause)

    # A daemon thread, so that Ctrl-C need not wait for it.
    threading.Thread(target=work, name="download", daemon=True).start()
    on_progress()
    while wait([done], 0.2).not_done:
        on_progress()
    with Path(done.result()).open("rb") as fetched:
        if re.fullmatch("[0-9a-f]{64}", file.etag) and hashlib.file_digest(fetched, "sha256").hexdigest() != file.etag:
            raise ModelError(f"{file.name} of {name} arrived damaged. Try again.")


def _share(folder: Path, total: int) -> float:
    size = 0
    for path in folder.rglob("*"):
        with suppress(OSError):  # A file that is finished moves.
            size += path.stat().st_size
    return min(size / max(total, 1), 1.0)


@contextmanager
def _hub_errors(name: str) -> Iterator[None]:
    """Also silences the hub client's own bars and warnings."""
    logger, had_bars = logging.getLogger("huggingface_hub"), not are_progress_bars_disabled()
    level = logger.level
    try:
        with warnings.catch_warnings(action="ignore"):
            logger.setLevel(logging.CRITICAL)
            disable_progress_bars()
            yield
    except ModelError:
        raise
    except Exception as cause:  # The client raises a different type for each way of failing.
        status = getattr(getattr(cause, "response", None), "status_code", 0)
        if getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS):
            raise
        if isinstance(cause, RepositoryNotFoundError) or status in (401, 403, 404):
            raise ModelError(f"{name} is no folder, and no open model on huggingface.co. Correct the name.") from cause
        raise ModelError(
            f"Cannot download {name}: the network is down, or the download was cut off ({type(cause).__name__}). "
            "Try again when you are online."
        ) from cause
    finally:
        logger.setLevel(level)
        if had_bars:
            with warnings.catch_warnings(action="ignore"):
                enable_progress_bars()
