"""`transcribe --output-dir`: one result file for each input."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

from ..errors import StreamrecError
from ..events import Event
from .formats import Output, Track, Writer

_SUFFIXES = {"text": "txt", "events": "events.jsonl"}


def result_paths(files: Sequence[str], folder: Path, form: str, may_overwrite: bool) -> dict[str, Path]:
    """Inputs that would share a name keep their own suffix and folders, like `monday/call.wav.srt`."""
    inputs = {name: Path(os.path.abspath("stdin" if name == "-" else name)) for name in files}
    stems = Counter(path.stem.casefold() for path in set(inputs.values()))
    clashing = {path for path in inputs.values() if stems[path.stem.casefold()] > 1}
    root = os.path.commonpath([path.parent for path in clashing]) if clashing else ""
    names = {name: path.relative_to(root) if path in clashing else path.stem for name, path in inputs.items()}
    paths = {name: folder / f"{own}.{_SUFFIXES.get(form, form)}" for name, own in names.items()}
    if not may_overwrite and (taken := next(filter(os.path.lexists, paths.values()), None)):
        raise StreamrecError(f"{taken} already exists. Give --overwrite, or another folder.")
    for parent in {path.parent for path in paths.values()}:
        parent.mkdir(parents=True, exist_ok=True)
    return paths


class Folder(Writer):
    """A result gets its name once it is complete. An input of which nothing could be read gets none."""

    def __init__(self, paths: dict[str, Path], new_writer: Callable[[Output], Writer]) -> None:
        self._paths, self._new_writer = paths, new_writer
        self._open: tuple[TextIO, Writer] | None = None

    def event(self, track: Track, event: Event) -> None:
        self._opened(track)[1].event(track, event)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        (file, writer), self._open = self._opened(tracks[0]), None
        with file:
            writer.end(tracks, seconds, error)
        if error and not seconds:
            os.unlink(file.name)
        else:
            os.replace(file.name, self._paths[tracks[0].file])

    def _opened(self, track: Track) -> tuple[TextIO, Writer]:
        if self._open is None:
            file = Path(f"{self._paths[track.file]}.part").open("w", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
            self._open = file, self._new_writer(file.write)
        return self._open
