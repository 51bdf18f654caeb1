"""The folder of downloaded models. Each model's folder in it appears whole or not at all."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import ModelError

Report = Callable[[str, float | None], None]
"""Takes a stage, and the share of it that is done if that is known."""


def no_report(stage: str, done: float | None) -> None:
    pass


def root() -> Path:
    if chosen := os.environ.get("STREAMREC_CACHE"):  # A service may have no home folder.
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamrec"


def size_of(folder: Path) -> int:
    size = 0
    for path in folder.rglob("*"):
        with suppress(OSError):  # A download moves each file that it finishes.
            size += path.stat().st_size
    return size


def has_checksum(path: Path, sha256: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256
    return False


def install(folder: Path, is_whole: Callable[[], bool], make: Callable[[Path, Path], None], report: Report) -> None:
    """Call `make(new, scratch)` with two empty folders, then put `new` in the place of `folder`.

    Only one process does so. The others wait for it, and find that the folder `is_whole`.
    """
    with _locked(folder, report) as work:
        if not is_whole():
            (new := work / "new").mkdir()
            (scratch := work / "scratch").mkdir()
            make(new, scratch)
            with suppress(FileNotFoundError):
                folder.rename(work / "damaged")
            new.rename(folder)


def remove(folder: Path) -> None:
    """Streams that use the model go on."""
    with _locked(folder, no_report) as work, suppress(FileNotFoundError):
        folder.rename(work / "removed")


@contextmanager
def _locked(folder: Path, report: Report) -> Iterator[Path]:
    """Yield an empty folder to work in. This also clears what a killed process left there."""
    from filelock import FileLock, Timeout

    lock, work = FileLock(folder.with_name(f".{folder.name}.lock")), folder.with_name(f".{folder.name}.part")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            report("Waiting for another process that is fetching the model", None)
            lock.acquire()
        try:
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            yield work
        finally:
            shutil.rmtree(work, ignore_errors=True)
            lock.release()
    except OSError as cause:
        raise ModelError(
            f"Cannot write {folder}: {cause.strerror or cause}. "
            "Make room there, or set STREAMREC_CACHE to another folder."
        ) from cause
