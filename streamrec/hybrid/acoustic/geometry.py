"""A network's chunk sizes and delay, and the layout of its inputs and outputs in a block."""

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
    """The earlier rows that it reads again with each chunk."""
    past_chunks: int
    """How many earlier chunks its cache covers."""
    head_widths: tuple[int, int, int, int]
    """States, phones, attributes and bottleneck. A head that it lacks has 0."""
    delay_frames: int = 0
    """How far its scores lag its input."""

    @cached_property
    def frames(self) -> int:
        """Frames of state scores in each chunk."""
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
