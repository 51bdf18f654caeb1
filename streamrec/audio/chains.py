"""Splits files that were joined end to end, as in chained Ogg or after `cat a.mp3 b.mp3`.

Each link has its own headers, and may have its own codec, so each needs a demuxer of its own.
"""

import re
from dataclasses import dataclass

from .reader import Reader
from .signatures import FILE_HEADER, TRANSPORT_PACKET_BYTES

_LOOK_AHEAD = 48
_OGG_HEADER_BYTES, _LONGEST_OGG_PAGE = 27, 65_307
_OGG_FIRST_PAGE, _OGG_LAST_PAGE = b"OggS\0\x02", 4


@dataclass(frozen=True)
class Boundary:
    """How a link begins: with `magic`, followed by enough structure that audio data cannot match by chance."""

    magic: bytes
    rest: bytes

    def is_at_start_of(self, data: bytes) -> bool:
        return bool(re.match(re.escape(self.magic) + self.rest, data, re.DOTALL))


MPEG = Boundary(b"\xff\xfe\xfd\xfc", b"(?!)")
"""It never matches: FFmpeg reads across a join of MPEG streams by itself."""
OGG = Boundary(_OGG_FIRST_PAGE, b"")
FLAC = Boundary(b"fLaC", rb"[\0\x80]\0\0\x22")
MATROSKA = Boundary(b"\x1aE\xdf\xa3", rb".{1,32}B\x82.{1,8}(webm|matr)")
AMR = Boundary(b"#!AMR", rb"(-WB)?\n")
ID3 = Boundary(b"ID3", rb"[\x02-\x04]\0[\0\x10\x20\x40\x80][\0-\x7f]{4}([A-Z]{2}[A-Z0-9]|\0\0\0|\xff[\xe2-\xfd])")
_ANY_FILE = re.compile(FILE_HEADER.pattern + rb"|Xing(?<=\0{9}Xing)|Info(?<=\0{9}Info)", re.DOTALL)
"""With MP3's first frame. A match cannot end a link, because containers and tags may hold one."""


def _ogg_page_bytes(page: bytes) -> int:
    segments = page[26] if len(page) >= _OGG_HEADER_BYTES else 0
    return _OGG_HEADER_BYTES + segments + sum(page[_OGG_HEADER_BYTES : _OGG_HEADER_BYTES + segments])


class Link:
    """A read-only file that starts where the reader is and ends where the next link begins."""

    def __init__(self, reader: Reader, boundary: Boundary) -> None:
        self._reader, self._boundary, self._tail = reader, boundary, b""
        self._is_transport_stream, self._size = boundary is MPEG and reader.peek(0, 1) == b"G", 0
        self.last_header = 0
        """Where the header of a file was last seen, in any format. It may be that of a file joined to this one."""
        self._own_bytes = 1
        """How many bytes ahead are known to belong to this link."""
        if boundary is OGG:
            # With video, each stream has a first page, and they all stand at the start of the link.
            position = 0
            while reader.peek(position, len(_OGG_FIRST_PAGE)) == _OGG_FIRST_PAGE and position < _LONGEST_OGG_PAGE:
                position += _ogg_page_bytes(reader.peek(position, _OGG_HEADER_BYTES + 255))
            self._own_bytes = max(position, 1)

    def read(self, size: int) -> bytes:
        data, magic = self._reader.available(size), self._boundary.magic
        # The magic may lie across the end of what has arrived. Wait for more only then, or a live pipe would lag.
        is_split = any(data.endswith(magic[:count]) for count in range(1, len(magic)))
        window = self._reader.peek(0, len(data) + len(magic) - 1) if is_split else data
        end = window.find(magic, self._own_bytes)
        while end >= 0 and not self._boundary.is_at_start_of(self._reader.peek(end, _LOOK_AHEAD)):
            end = window.find(magic, end + 1)
        data = data if end < 0 else data[:end]
        self._reader.skip(len(data))
        before = self._tail[-_LOOK_AHEAD:]
        for header in _ANY_FILE.finditer(before + data):
            self.last_header = self._size - len(before) + header.start()
        self._size += len(data)
        self._own_bytes = max(self._own_bytes - len(data), 0)
        self._tail = (self._tail + data)[-2 * _LONGEST_OGG_PAGE if self._boundary is OGG else -_LOOK_AHEAD :]
        return data

    @property
    def is_cut_off(self) -> bool:
        """Ogg and MPEG-TS state no length. A cut shows in a last page that is short, or not flagged as the last."""
        if self._boundary is not OGG:
            return self._is_transport_stream and self._size % TRANSPORT_PACKET_BYTES != 0
        page = self._tail[self._tail.rfind(b"OggS\0") :]
        return len(page) < _ogg_page_bytes(page) or not page[5] & _OGG_LAST_PAGE
