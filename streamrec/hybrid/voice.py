"""Voice activity, from the network's scores."""

import math

from ..contracts.timeline import MOST_STRENGTH, SHORTEST_SPEECH_FRAMES
from ..util.arrays import Array, Floats

_SILENCE_BELOW = math.log(0.3)
_SURELY_SILENT_FRAMES = 25


def is_speech(scores: Floats) -> Array:
    """For each frame of state scores. State 0 is silence."""
    flags: Array = scores[:, 0] < _SILENCE_BELOW
    return flags


def speech_strength(scores: Floats) -> Array:
    """As `Timeline.strength` gives it."""
    strength: Array = (-scores[:, 0]).clip(max=MOST_STRENGTH) * is_speech(scores)
    return strength


class VoiceActivity:
    """From the network alone, so it also notices speech that a grammar has no words for."""

    def __init__(self) -> None:
        self.frames = self.speech_frames = self._run = self._last_speech = 0
        self.onset: int | None = None

    def advance(self, scores: Floats) -> None:
        for silence in scores[:, 0].tolist():
            is_voiced = silence < _SILENCE_BELOW
            self.frames += 1
            self.speech_frames += is_voiced
            self._run = self._run + 1 if is_voiced else 0
            if self._run >= SHORTEST_SPEECH_FRAMES:
                self._last_speech = self.frames
                if self.onset is None:
                    self.onset = self.frames - self._run

    @property
    def trailing_silence(self) -> int:
        return self.frames - self._last_speech

    def pause_frames(self, path_silence: int) -> int:
        """The search must call it silence too. But a grammar can hold a path inside a word, so a long one counts."""
        silence = self.trailing_silence
        return min(silence, path_silence) if self.onset is None or silence < _SURELY_SILENT_FRAMES else silence
