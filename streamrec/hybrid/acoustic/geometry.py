"""How a network cuts time, and where its inputs and outputs lie in a block. Each network states its own."""

from dataclasses import dataclass
from functools import cached_property

from ...frontend.filterbank import BANDS

ROWS_PER_FRAME = 2
"""Filterbank rows (10 ms) in one frame of state scores (20 ms)."""
FEATURES, STATES, PHONES, ATTRIBUTES, BOTTLENECK = range(5)


@dataclass(frozen=True)
class Geometry:
    chunk_rows: int
    """The new filterbank rows that it takes at once."""
    overlap_rows: int
    """The rows before them that it reads again."""
    past_chunks: int
    """How far back its state reaches."""
    head_widths: tuple[int, int, int, int]
    """States, phones, attributes and bottleneck. A head that it lacks has 0."""
    delay_frames: int = 0
    """How far its scores lag its input."""

    @cached_property
    def frames(self) -> int:
        """Of state scores, for each chunk."""
        return self.chunk_rows // ROWS_PER_FRAME

    @cached_property
    def parts(self) -> list[tuple[slice, tuple[int, int]]]:
        """A block is one flat array: a chunk's features, then each head's output. These are their spans and shapes."""
        lengths = self.overlap_rows + self.chunk_rows, self.frames, self.chunk_rows, self.frames, self.frames
        parts, start = [], 0
        for length, width in zip(lengths, (BANDS, *self.head_widths), strict=True):
            parts.append((slice(start, start := start + length * width), (length, width)))
        return parts

    @cached_property
    def block_size(self) -> int:
        return int(self.parts[-1][0].stop)
