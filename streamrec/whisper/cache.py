"""The Whisper models on this machine.

Each is quantized once into a folder of the cache, which appears whole or not at all.
A model's source is its name on the hub, or a folder in the hub's layout.
"""

import hashlib
import logging
import os
import re
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import ModelError
from .model import Whisper
from .weights import MANIFEST, VERSION, read_manifest

Report = Callable[[str, float | None], None]
"""Takes a stage, and the share of it that is done if that is known."""

_log = logging.getLogger(__name__)

_HUB_NAME = re.compile(r"\w[\w.-]{0,95}/\w[\w.-]{0,95}", re.ASCII)
_LOADED: dict[Path, tuple[int, Whisper]] = {}
_LOADING = threading.Lock()


class Installed(NamedTuple):
    source: str
    folder: Path

    @property
    def size(self) -> int:
        return sum(file.stat().st_size for file in self.folder.iterdir())


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamrec"
    return Path(os.environ.get("STREAMREC_CACHE") or default) / f"whisper-{VERSION}"


def _folder_of(source: str) -> Path:
    if os.path.isdir(source):
        # Changed files are another model.
        files = sorted(file for file in Path(source).resolve().iterdir() if file.suffix in (".json", ".safetensors"))
        stamp = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.exists()]
        return cache_folder() / f"folder-{hashlib.sha256(ascii(stamp).encode()).hexdigest()[:16]}"
    if not _HUB_NAME.fullmatch(source):
        raise ModelError(
            f"{source[:200]!r} is no folder. Name a Whisper's folder, or one on the hub, like openai/whisper-base."
        )
    return cache_folder() / source.replace("/", "--")


def is_installed(source: str) -> bool:
    return os.path.exists(_folder_of(source) / MANIFEST)


def installed() -> list[Installed]:
    found = []
    for folder in sorted(cache_folder().glob("[!.]*/")):
        if folder.is_dir():
            try:
                found.append(Installed(read_manifest(folder).source, folder))
            except ModelError:
                found.append(Installed(folder.name.replace("--", "/"), folder))
    return found


def remove(model: Installed) -> None:
    """Streams that use it go on."""
    with _locked(model.folder) as scratch, suppress(FileNotFoundError):
        model.folder.rename(scratch / "removed")


def load(source: str, may_download: bool = False, report: Report = lambda stage, done: None) -> Whisper:
    """One for all streams. A model that is missing or damaged is made anew, if that is possible. Raises ModelError."""
    folder = _folder_of(source)
    try:
        with suppress(ModelError):
            return _shared(folder)
        if not may_download and not os.path.isdir(source):
            state = "is damaged" if folder.exists() else "is not on this machine"
            raise ModelError(f"{source} {state}. Run `streamrec models get {source}`.")
        with _locked(folder, report) as scratch:
            with suppress(ModelError):  # Another process may have made it meanwhile.
                return _shared(folder)
            if folder.exists():
                _log.warning("The cached copy of %s is damaged, and is made again.", source)
            _make(source, scratch, report)
            with suppress(FileNotFoundError):
                folder.rename(scratch / "damaged")
            (scratch / "new").rename(folder)
        return _shared(folder)
    except OSError as cause:
        raise ModelError(
            f"Cannot store {source} in {folder.parent}: {cause.strerror or cause}. "
            "Make room there, or set STREAMREC_CACHE to another folder."
        ) from cause


def _shared(folder: Path) -> Whisper:
    with _LOADING:
        try:
            written = (folder / MANIFEST).stat().st_mtime_ns
        except OSError as cause:
            raise ModelError(f"{folder} has no model.") from cause
        if folder not in _LOADED or _LOADED[folder][0] != written:
            _LOADED[folder] = written, Whisper(folder)
        return _LOADED[folder][1]


def _make(source: str, scratch: Path, report: Report) -> None:
    # Only this needs the hub's client and the tokenizer, which would slow each start.
    from ..models.download import download, in_hub_cache
    from .conversion import convert

    def convert_from(folder: Path, name: str) -> None:
        report("Quantizing the model", None)
        shutil.rmtree(scratch / "new", ignore_errors=True)
        (scratch / "new").mkdir()
        convert(folder, scratch / "new", name)

    if os.path.isdir(source):
        return convert_from(Path(source), str(Path(source).resolve()))
    if (found := in_hub_cache(source)) is not None:
        with suppress(ModelError):  # The other program may have taken only some files.
            return convert_from(found, source)
    (scratch / "download").mkdir()
    download(source, scratch / "download", report)
    try:
        convert_from(scratch / "download", source)
    except ModelError as cause:
        raise ModelError(str(cause).replace(str(scratch / "download"), source)) from cause


@contextmanager
def _locked(folder: Path, report: Report = lambda stage, done: None) -> Iterator[Path]:
    """Gives an empty scratch folder. What a killed process left there is removed by the next."""
    from filelock import FileLock, Timeout

    folder.parent.mkdir(parents=True, exist_ok=True)
    lock, scratch = FileLock(folder.with_name(f".{folder.name}.lock")), folder.with_name(f".{folder.name}.part")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        report("Waiting for another process that is fetching the model", None)
        lock.acquire()
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.release()
