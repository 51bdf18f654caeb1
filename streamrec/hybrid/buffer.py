"""The scores and the audio since the search last restarted, kept so that an utterance can be decoded again."""

import sys
from collections import deque
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..util.arrays import Floats
from .acoustic.context import FRAME_SAMPLES
from .acoustic.network import Scores

_SAMPLES_KEPT_BEFORE = 16 * FRAME_SAMPLES


class Rescoring(Protocol):
    """Gives the search other scores than the network's own, for one utterance."""

    @property
    def entry_costs(self) -> Floats | None:
        """What a path pays on entering each tied state."""

    @property
    def changes_nothing(self) -> bool:
        """True while its scores are the network's own."""

    def scores(self, blocks: Sequence[Scores], first: int) -> list[Floats]:
        """State scores for each of `blocks[first:]`."""


class ScoreBuffer:
    """Frames are 20 ms, and count from where the search last restarted."""

    def __init__(self) -> None:
        self.blocks: list[Scores] = []
        self.rescoring: Rescoring | None = None
        self.offset = 0
        """The frames between the start of the audio and frame 0."""
        self._skipped = 0  # Frames of the first block that lie before frame 0.
        self._audio: deque[Floats] = deque()
        self._audio_start = self.audio_end = 0

    @property
    def entry_costs(self) -> Floats | None:
        return self.rescoring.entry_costs if self.rescoring else None

    @property
    def is_rescored(self) -> bool:
        return self.rescoring is not None and not self.rescoring.changes_nothing

    def add_audio(self, samples: Floats) -> None:
        self._audio.append(samples)
        self.audio_end += len(samples)

    def add(self, block: Scores) -> Floats:
        """Returns the block's state scores, as the search should see them."""
        self.blocks.append(block)
        return (
            self.rescoring.scores(self.blocks, len(self.blocks) - 1)[0]
            if self.rescoring and self.is_rescored
            else block.states
        )

    def drop(self, frames: int) -> None:
        """Forget the first frames, and the rescoring."""
        self.offset, self._skipped, self.rescoring = self.offset + frames, self._skipped + frames, None
        while self.blocks and self._skipped >= len(self.blocks[0].states):
            self._skipped -= len(self.blocks.pop(0).states)
        needed_from = self.offset * FRAME_SAMPLES - _SAMPLES_KEPT_BEFORE
        while self._audio and self._audio_start + len(self._audio[0]) <= needed_from:
            self._audio_start += len(self._audio.popleft())

    def scores(self) -> Floats | None:
        """All frames, as the search should see them."""
        return np.concatenate(self.parts()) if self.blocks else None

    def parts(self) -> list[Floats]:
        """The same without a copy, in one run for each block."""
        if self.rescoring and self.is_rescored:
            return self.between(self.rescoring.scores(self.blocks, 0))
        return self.between([block.states for block in self.blocks])

    def between(self, parts: Sequence[Floats], first: int = 0, end: int = sys.maxsize) -> list[Floats]:
        """Given one array for each block, the runs of them that hold these frames."""
        found, start = [], -self._skipped
        for part in parts:
            stop = start + len(part)
            if start < end and stop > first:
                found.append(part if first <= start and stop <= end else part[max(first - start, 0) : end - start])
            start = stop
        return found

    def audio(self, first: int, end: int, margin: int = 0) -> Floats:
        """The 16 kHz samples of these frames, and `margin` more on each side. What is not there is zero."""
        return self.samples(
            (self.offset + first) * FRAME_SAMPLES - margin, (self.offset + end) * FRAME_SAMPLES + margin
        )

    def samples(self, first: int, end: int) -> Floats:
        """These count from the start of the audio."""
        parts, stop = list[Floats](), self.audio_end
        for part in reversed(self._audio):
            if stop <= first:
                break
            start = stop - len(part)
            if start < end:
                parts.append(part[max(first - start, 0) : end - start])
            stop = start
        before = min(max(stop - first, 0), end - first)
        after = end - first - before - sum(map(len, parts))
        # numpy would release the GIL for each part, and so hand it back and forth among a daemon's threads.
        joined = bytearray().join([bytes(4 * before), *(part.data for part in reversed(parts)), bytes(4 * after)])
        return np.frombuffer(joined, np.float32)
