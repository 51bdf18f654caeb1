"""The scores since the search last restarted, kept so that an utterance can be decoded again."""

import sys
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..contracts.timeline import FRAME_SAMPLES, FRAME_SECONDS, Timeline
from ..contracts.utterance import DecodedWord
from ..util.arrays import Floats
from .acoustic.network import Scores
from .voice import speech_strength

_KEPT_BEFORE_SECONDS = 1.5
"""Of audio. An utterance may begin with the search, and a decoder hears a little before that."""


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

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.blocks: list[Scores] = []
        self.rescoring: Rescoring | None = None
        self.offset = 0
        """The frames between the start of the audio and frame 0."""
        self._skipped = 0  # Frames of the first block that lie before frame 0.

    @property
    def entry_costs(self) -> Floats | None:
        return self.rescoring.entry_costs if self.rescoring else None

    @property
    def is_rescored(self) -> bool:
        return self.rescoring is not None and not self.rescoring.changes_nothing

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
        self._timeline.holds["search"] = self.time(0) - _KEPT_BEFORE_SECONDS

    def time(self, frame: int) -> float:
        return round(self._timeline.origin + (self.offset + frame) * FRAME_SECONDS, 3)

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
        return self._timeline.samples(
            (self.offset + first) * FRAME_SAMPLES - margin, (self.offset + end) * FRAME_SAMPLES + margin
        )

    def stretch(self, first: int, end: int, words: Sequence[DecodedWord]) -> Timeline:
        """These frames alone, with voice activity as the search sees it."""
        speech = np.concatenate([speech_strength(scores) for scores in self.parts()])[first:end]
        return Timeline.of(self.time(first), self.audio(first, end), speech, words)
