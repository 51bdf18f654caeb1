"""Where utterances begin and end."""

import math
from collections.abc import Sequence
from typing import Literal

from ..config import MAX_UTTERANCE_SECONDS, EndpointRule
from ..events import Event, NoInput
from ..util.arrays import Array, Floats
from .acoustic.context import FRAME_SECONDS
from .search.search import BestPath

_SILENCE_BELOW = math.log(0.3)
_SHORTEST_SPEECH_FRAMES = 4
_SURELY_SILENT_FRAMES = 25
_MAX_FRAMES = round(MAX_UTTERANCE_SECONDS / FRAME_SECONDS)


def is_speech(scores: Floats) -> Array:
    """For each frame of state scores. State 0 is silence."""
    flags: Array = scores[:, 0] < _SILENCE_BELOW
    return flags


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
            if self._run >= _SHORTEST_SPEECH_FRAMES:
                self._last_speech = self.frames
                if self.onset is None:
                    self.onset = self.frames - self._run

    @property
    def trailing_silence(self) -> int:
        return self.frames - self._last_speech


def find_endpoint(
    rules: Sequence[EndpointRule], voice: VoiceActivity, path: BestPath
) -> Literal["pause", "length"] | None:
    """Why the utterance ends here, if it does. A finished command needs less silence than a pause in mid-phrase."""
    silence = voice.trailing_silence
    # Both must call it silence; but a grammar can hold the best path inside a word, so a long silence overrules it.
    if voice.onset is None or silence < _SURELY_SILENT_FRAMES:
        silence = min(silence, path.trailing_silence)
    for rule in rules:
        if (
            silence * FRAME_SECONDS >= rule.silence - 1e-9
            and voice.frames * FRAME_SECONDS >= rule.min_length
            and path.final_cost <= rule.max_final_cost
        ):
            return "pause"
    return "length" if voice.frames >= _MAX_FRAMES else None


class NoInputTimer:
    """Sends one `no_input` for each wait that lasts `seconds`. With 0 it sends none."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: float | None = None

    def start(self, time: float) -> None:
        self._since = time if self._seconds else None

    def check(self, time: float) -> list[Event]:
        if self._since is None or time < self._since + self._seconds:
            return []
        since, self._since = self._since, None
        return [NoInput(since)]
