"""Bytes from a file or a pipe, with look-ahead, since a pipe cannot seek."""

import io
import os
import select
import threading

from ..errors import AudioError

POLL_SECONDS = 0.2
"""How long a wait on an idle pipe lasts before it checks whether to give up."""
CHUNK_BYTES = 1 << 16


class Reader:
    def __init__(self, file: io.RawIOBase, name: str) -> None:
        """`name` is for messages."""
        self.file, self.name, self.is_pipe = file, name, not file.seekable()
        self.cancelled = threading.Event()
        """Set from any thread to make the input end."""
        self._ahead = b""

    def peek(self, start: int, size: int) -> bytes:
        """Bytes `start` ahead, which stay unread. Fewer than `size` only at the end."""
        parts, missing = [self._ahead], start + size - len(self._ahead)
        while missing > 0 and (more := self._more()):
            parts.append(more)
            missing -= len(more)
        self._ahead = b"".join(parts)
        return self._ahead[start : start + size]

    def available(self, most: int) -> bytes:
        """Like `peek`, but it waits for one byte only."""
        return self.peek(0, 1) and self._ahead[:most]

    def read(self, most: int) -> bytes:
        """What has arrived. Empty only at the end."""
        data = self.available(most)
        self._ahead = self._ahead[len(data) :]
        return data

    def skip(self, size: int) -> None:
        while size and (data := self.read(size)):
            size -= len(data)

    @property
    def position(self) -> int:
        """Not of a pipe."""
        return self.file.tell() - len(self._ahead)

    def rewind(self) -> None:
        self.file.seek(0)
        self._ahead = b""

    def _more(self) -> bytes:
        while not self.cancelled.is_set():
            if not self.is_pipe or os.name != "posix" or select.select([self.file], [], [], POLL_SECONDS)[0]:
                return self.file.read(CHUNK_BYTES) or b""
        return b""

    def skip_id3_tags(self) -> bool:
        """They may hold megabytes of cover art, and may stand before any format. Tells whether there were any."""
        found = False
        while self.peek(0, 3) == b"ID3" and len(tag := self.peek(0, 10)) == 10 and max(tag[6:]) < 0x80:
            footer = 10 if tag[5] & 0x10 else 0
            self.skip(10 + footer + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:]))))
            found = True
        return found

    def skip_tags(self) -> bool:
        """Those that taggers put at the end of a file of any format: APE, and both versions of ID3."""
        found = False
        while True:
            if (head := self.peek(0, 24)).startswith(b"APETAGEX"):
                is_header = int.from_bytes(head[23:]) & 0x20
                self.skip(32 + (int.from_bytes(head[12:16], "little") if is_header else 0))
            elif head.startswith(b"TAG"):
                self.skip(128)
            elif not self.skip_id3_tags():
                return found
            found = True


def unreadable(name: str, cause: OSError) -> AudioError:
    return AudioError(f"Cannot read {name}: {cause.strerror}. Check the path, its permissions and the disk.")


def cut_off(name: str, seconds: float) -> AudioError:
    return AudioError(
        f"{name} is cut off or damaged after {seconds:.1f} s; only that much was read. Copy or export it again."
    )


class UnknownFormat(Exception):
    """A decoder does not recognize the bytes. Another may."""
