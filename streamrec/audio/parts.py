"""Finds where a container really ends. Decoders stop where its header says, but more samples or files may follow.

This is for the formats that need to seek. `chains` splits those that are decoded as they arrive.
"""

import io
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from .reader import CHUNK_BYTES, Reader
from .signatures import FILE_HEADER, MAGIC, begins_recording

_HEAD_BYTES = 48
_TAGS = (b"TAG", b"ID3", b"APETAGEX")
_STRAY_BYTES = 16
"""So few, like a line break that a script added, are not samples."""


class Window(io.RawIOBase):
    """A stretch of a file, as a file of its own."""

    def __init__(self, file: io.RawIOBase, start: int, size: int | None = None) -> None:
        before, end = file.tell(), file.seek(0, os.SEEK_END)
        file.seek(before)
        self.size = max(end - start, 0) if size is None else size
        self._file: io.RawIOBase = file
        self._start, self._position = start, 0
        self.patches: dict[int, bytes] = {}
        """Bytes that are read in place of the file's own, by their position."""
        if isinstance(file, Window):  # Not nested, since there may be thousands of parts.
            self._file, self._start = file._file, file._start + start
            self.patches = {place - start: patch for place, patch in file.patches.items() if place >= start}

    def at(self, position: int, size: int) -> bytes:
        if position >= self.size:
            return b""
        self._file.seek(self._start + position)
        data = bytearray(self._file.read(min(size, self.size - position)) or b"")
        for start, patch in self.patches.items():
            for index in range(max(start, position), min(start + len(patch), position + len(data))):
                data[index - position] = patch[index - start]
        return bytes(data)

    def readinto(self, buffer: Any) -> int:
        data = self.at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max((0, self._position, self.size)[whence] + offset, 0)
        return self._position


@dataclass(frozen=True)
class _Field:
    """A length in a header."""

    start: int
    size: int
    order: Literal["big", "little"]

    def of(self, head: bytes) -> int:
        return int.from_bytes(head[self.start : self.start + self.size], self.order)

    def patch(self, file: Window, position: int, value: int) -> None:
        file.patches[position + self.start] = min(value, 256**self.size - 1).to_bytes(self.size, self.order)


@dataclass(frozen=True)
class _Chunks:
    """Chunks, each with a name and a length, of which one holds all the samples."""

    first: int
    samples: bytes
    length: _Field
    total: _Field | None
    alignment: int = 2
    uncounted: int = 8
    """The bytes of a chunk's header that its length leaves out."""


_LITTLE, _BIG, _WIDE = _Field(4, 4, "little"), _Field(4, 4, "big"), _Field(16, 8, "little")
_RF64_LENGTH, _AU_HEADER, _AU_LENGTH = _Field(28, 8, "little"), _BIG, _Field(8, 4, "big")
_RF64 = _Chunks(12, b"data", _LITTLE, _Field(20, 8, "little"))
_CHUNKED = {
    rb"RIFF....WAVE": _Chunks(12, b"data", _LITTLE, _LITTLE),
    rb"RIFX....WAVE": _Chunks(12, b"data", _BIG, _BIG),
    rb"RF64....WAVEds64": _RF64,
    rb"riff\.\x91\xcf\x11": _Chunks(40, b"data", _WIDE, _WIDE, alignment=8, uncounted=0),
    rb"FORM....AIF[FC]": _Chunks(12, b"SSND", _BIG, _BIG),
    rb"caff\0\x01\0\0desc": _Chunks(8, b"data", _Field(4, 8, "big"), None, alignment=1, uncounted=12),
}
_AU = rb"\.snd\0\0......\0\0\0[\x01-\x1b]"


def _box_bytes(head: bytes) -> int:
    size = int.from_bytes(head[8:16] if head[:4] == b"\0\0\0\1" else head[:4])
    if not re.fullmatch(rb"[\w ]{4}", head[4:8]):
        return 0
    return size if size >= 8 else sys.maxsize  # The last box may state no length.


def _flv_tag_bytes(head: bytes) -> int:
    return 13 if head.startswith(b"FLV") else 15 + int.from_bytes(head[1:4]) if head[0] in (8, 9, 18) else 0


_INDEXED: dict[bytes, Callable[[bytes], int]] = {
    rb"\0\0..ftyp": _box_bytes,
    rb"FLV\x01.\0\0\0\x09\0\0\0\0": _flv_tag_bytes,
    rb"0&\xb2u\x8ef\xcf\x11": lambda head: _WIDE.of(head) if 24 <= _WIDE.of(head) < 1 << 40 else 0,
    rb"RIFF....AVI ": lambda head: 8 + _LITTLE.of(head) if re.match(rb"(?s)RIFF....AVI", head) else 0,
    rb"NIST_1A\n": lambda head: 0,
}
"""The other containers, and the bytes in the unit that begins so: 0 if it is none, or does not tell."""


def first_part(file: Window) -> tuple[Window, Window | None]:
    """The first recording, with a header that counts all its samples, and the recordings that follow it."""
    head = file.at(0, _HEAD_BYTES)
    magic = next((each for each in (*_CHUNKED, _AU, *_INDEXED) if re.match(each, head, re.DOTALL)), None)
    if magic is None:
        return file, None
    if magic in _CHUNKED:
        end = _end_of_chunks(file, _CHUNKED[magic])
    elif magic == _AU:
        header = _AU_HEADER.of(head)
        end, is_understated = _end_of_samples(file, header, header + _AU_LENGTH.of(head))
        if is_understated:
            _AU_LENGTH.patch(file, 0, end - header)
    else:
        end = _end_of_units(file, _INDEXED[magic])
    return Window(file, 0, end), _recording_at(file, end) or _recording_at(file, _search(file, end))


def _recording_at(file: Window, position: int) -> Window | None:
    """The rest of the file, if a recording begins there or after some tags."""
    reader = Reader(Window(file, position), "")
    reader.skip_tags()
    return Window(file, position + reader.position) if begins_recording(reader) else None


def _search(file: Window, position: int) -> int:
    """Where the next file begins, or else the end."""
    while data := file.at(position, CHUNK_BYTES + _HEAD_BYTES):
        if found := FILE_HEADER.search(data):
            return position + found.start()
        position += CHUNK_BYTES
    return file.size


def _end_of_units(file: Window, unit_bytes: Callable[[bytes], int]) -> int:
    position = last = 0
    while head := file.at(position, _HEAD_BYTES):
        size = unit_bytes(head)
        if position + size > file.size and head.startswith(_TAGS):
            size = 0
        if position and (FILE_HEADER.match(head) or (not size and _recording_at(file, position))):
            return position
        if not 0 < size <= file.size - position:
            # The unit before may have been cut off, with the next file inside the length that it states.
            return _search(file, last + 1)
        last, position = position, position + size
    return file.size


def _end_of_samples(file: Window, first: int, stated: int) -> tuple[int, bool]:
    """Where samples that no chunk follows end, and whether that is past their stated end."""
    after = Reader(Window(file, stated), "")
    is_padding = len(rest := after.peek(0, CHUNK_BYTES)) < CHUNK_BYTES and len(rest.strip(b"\0")) < _STRAY_BYTES
    if stated <= file.size and (is_padding or after.skip_tags() or begins_recording(after)):
        return stated, False
    end = _search(file, max(first, 1))
    return end, end > stated


def _end_of_chunks(file: Window, layout: _Chunks) -> int:
    def end_of_chunk(position: int) -> int | None:
        head = file.at(position, _HEAD_BYTES)
        end = position + layout.uncounted + layout.length.of(head)
        is_named = re.match(rb"[ -~]{4}", head) and (head.startswith(b"ID3 ") or not MAGIC.match(head))
        return end if is_named and position + 8 <= end <= file.size else None

    def after_padding(end: int) -> int:
        """Some writers leave it out."""
        head = file.at(end, _HEAD_BYTES)
        is_left_out = end_of_chunk(end) or MAGIC.match(head) or head.startswith(_TAGS)
        return end if is_left_out else min(end + -end % layout.alignment, max(end, file.size))

    position = layout.first
    while file.at(position, 4) != layout.samples:
        if (end := end_of_chunk(position)) is None:
            return file.size
        position = after_padding(end)
    length, header = (_RF64_LENGTH, 0) if layout is _RF64 else (layout.length, position)
    stated = after_padding(position + layout.uncounted + length.of(file.at(header, _HEAD_BYTES)))
    if end_of_chunk(stated):
        while end := end_of_chunk(stated):
            stated = after_padding(end)
        return stated if _recording_at(file, stated) else _search(file, stated)
    end, is_understated = _end_of_samples(file, position, stated)
    if is_understated:
        length.patch(file, header, end - position - layout.uncounted)
        if layout.total:
            layout.total.patch(file, 0, end - layout.uncounted)
    return end
