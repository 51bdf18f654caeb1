"""`listen --save`: a timed transcript that is whole at every moment."""

import copy
import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from ..errors import StreamrecError
from ..subtitles import SubtitleFile, Subtitler
from ..subtitles.transcript import Line, label
from .terminal import complain, printable


class _Text:
    def __init__(self, is_new: bool) -> None:
        self.header = ("" if is_new else "\n") + f"# {datetime.now():%Y-%m-%d %H:%M:%S}\n"

    def text(self, source: str, line: Line) -> str:
        minutes, seconds = divmod(int(line.words[0].start), 60)
        said = printable(label(source, line.speaker) + line.written)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}  {said}\n"


class _Subtitles:
    def __init__(self, is_vtt: bool) -> None:
        self._file, self._subtitler = SubtitleFile("vtt" if is_vtt else "srt"), Subtitler()
        self.header = self._file.header

    def text(self, source: str, line: Line) -> str:
        self._subtitler.extend([line], source)
        return self._file.text(self._subtitler.end(0.0))


class SavedTranscript:
    """Settled lines are appended. After them stand the words that are not yet settled, which are written over."""

    def __init__(self, path: Path) -> None:
        suffix, is_new = path.suffix.lower(), not (path.is_file() and path.stat().st_size)
        if path.exists() and not path.is_file():
            raise StreamrecError(f"{path} is not a plain file. Give --save a name like call.txt.")
        if suffix in (".srt", ".vtt") and not is_new:
            raise StreamrecError(f"{path} already exists, and subtitles cannot be added to. Give --save another name.")
        if not is_new and not _is_text(path):
            raise StreamrecError(f"{path} already exists, and is not UTF-8 text. Give --save another name.")
        self._form = _Subtitles(suffix == ".vtt") if suffix in (".srt", ".vtt") else _Text(is_new)
        self._file = os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb", 0)
        self._path, self._unwritten, self._tail, self._has_failed = path, self._form.header, "", False
        self._settled = self._size = self._file.seek(0, os.SEEK_END)

    def update(self, settled: Sequence[tuple[str, Line]], unsettled: Sequence[tuple[str, Line]]) -> None:
        """Each line comes with the name of its source."""
        self._unwritten += "".join(self._form.text(*each) for each in settled)
        form = copy.deepcopy(self._form)
        if (tail := "".join(form.text(*each) for each in unsettled)) != self._tail or settled:
            self._write(tail)

    def remark(self, text: str) -> None:
        if isinstance(self._form, _Text):
            self._unwritten += f"{printable(text)}\n"
            self._write(self._tail)

    def close(self) -> None:
        if self._has_failed:
            self._write(self._tail)
        self._file.close()

    def _write(self, tail: str) -> None:
        """One write covers all of the old tail, so that no rest of it is left if the process is killed."""
        settled, self._tail = self._unwritten.encode(), tail
        data = settled + tail.encode()
        try:
            self._file.seek(self._settled)
            rest = data.ljust(self._size - self._settled, b"\n")
            while rest:
                rest = rest[self._file.write(rest) :]
            self._size = self._file.truncate(self._settled + len(data))
        except OSError as error:  # The captions matter more. What is unwritten is tried again with the next words.
            if not self._has_failed:
                complain(f"Cannot write {self._path}: {error.strerror}. Make room, and it will catch up.")
            self._has_failed = True
        else:
            self._settled, self._unwritten, self._has_failed = self._settled + len(settled), "", False


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        return b"\0" not in file.read(4096)
