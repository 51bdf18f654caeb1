"""A ring buffer of frames, for one writer that never waits and one reader that may fall behind."""

import numpy as np

from ..util.arrays import Floats


class Ring:
    """Lock-free: the writer announces the frames it is about to overwrite, and the reader checks after copying."""

    def __init__(self, capacity: int, channels: int) -> None:
        self._frames = np.zeros((capacity, channels), np.float32)
        self._claimed = self.written = self._read = 0

    @property
    def waiting(self) -> int:
        return self.written - self._read

    def write(self, frames: Floats) -> None:
        capacity = len(self._frames)
        self._claimed = self.written + len(frames)
        kept = frames[-capacity:]
        start = (self._claimed - len(kept)) % capacity
        before_wrap = min(len(kept), capacity - start)
        self._frames[start : start + before_wrap] = kept[:before_wrap]
        self._frames[: len(kept) - before_wrap] = kept[before_wrap:]
        self.written = self._claimed

    def read(self, most: int) -> tuple[int, Floats]:
        """How many frames were overwritten unread, and up to `most` of those after them."""
        capacity, start = len(self._frames), self._read
        if self._claimed - start > capacity:
            # Skip well ahead, or the writer would overtake again at once.
            start = max(self.written - capacity // 2, start)
        end = min(self.written, start + most)
        first = start % capacity
        last = first + end - start
        frames = np.concatenate([self._frames[first:last], self._frames[: max(last - capacity, 0)]])
        intact = min(max(self._claimed - capacity, start), end)
        lost, self._read = intact - self._read, end
        return lost, frames[intact - start :]
