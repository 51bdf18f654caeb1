"""A stream's recent audio, with what the hybrid made of it. Times are seconds of the stream."""

from collections.abc import Sequence

import numpy as np

from ..contracts.decoder import DecodedWord, Evidence
from ..frontend.filterbank import SAMPLE_RATE
from ..util.arrays import Array, Floats
from .spec import FRAME_SAMPLES, FRAME_SECONDS


class History:
    def __init__(self, start: float) -> None:
        self._origin, self._dropped_frames, self._length = start, 0, 0
        self._samples: Floats = np.zeros(0, np.float32)
        self._is_speech: Array = np.zeros(0, bool)
        self._finished: list[DecodedWord] = []
        self._current: Sequence[DecodedWord] = ()

    @property
    def start(self) -> float:
        return self._origin + self._dropped_frames * FRAME_SECONDS

    @property
    def end(self) -> float:
        return self.start + self._length / SAMPLE_RATE

    def add(self, evidence: Evidence) -> None:
        first, length = max(self._frame(evidence.frames_start), 0), self._length + len(evidence.samples)
        if (wanted := max(length, (first + len(evidence.is_speech)) * FRAME_SAMPLES)) > len(self._samples):
            self._move(0, wanted + 4 * SAMPLE_RATE)
        self._samples[self._length : length], self._length = evidence.samples, length
        self._is_speech[first : first + len(evidence.is_speech)] = evidence.is_speech
        self._current = evidence.words

    def finish_utterance(self, words: Sequence[DecodedWord]) -> None:
        self._finished, self._current = [*self._finished, *words], ()

    def forget(self, before: float) -> None:
        """Lazily, so that most calls copy nothing."""
        if (frames := self._frame(before)) * FRAME_SECONDS > 2:
            self._move(frames, self._length - frames * FRAME_SAMPLES + 4 * SAMPLE_RATE)
            self._finished = [word for word in self._finished if word.end > before]

    def _move(self, dropped_frames: int, room: int) -> None:
        samples, is_speech = np.zeros(room, np.float32), np.zeros(room // FRAME_SAMPLES + 1, bool)
        kept, flags = self._samples[dropped_frames * FRAME_SAMPLES : self._length], self._is_speech[dropped_frames:]
        samples[: len(kept)], is_speech[: len(flags)] = kept, flags[: len(is_speech)]
        self._samples, self._is_speech, self._length = samples, is_speech, len(kept)
        self._dropped_frames += dropped_frames

    def _frame(self, time: float) -> int:
        return round((time - self._origin) / FRAME_SECONDS) - self._dropped_frames

    def on_frame(self, time: float) -> float:
        """The nearest time at which a frame that is still kept begins."""
        return self.start + max(self._frame(time), 0) * FRAME_SECONDS

    def samples(self, start: float, end: float) -> Floats:
        first, stop = (max(self._frame(time), 0) * FRAME_SAMPLES for time in (start, end))
        return self._samples[first : min(stop, self._length)]

    def is_speech(self, start: float, end: float) -> Array:
        return self._is_speech[max(self._frame(start), 0) : max(self._frame(end), 0)]

    def speech_seconds(self, start: float, end: float) -> float:
        return np.count_nonzero(self.is_speech(start, end)) * FRAME_SECONDS

    def trimmed(self, start: float, end: float) -> tuple[float, float]:
        """Without the silence at either end, unless that is all there is."""
        speech, first = np.flatnonzero(self.is_speech(start, end)), self.on_frame(start)
        if not len(speech):
            return start, end
        return first + int(speech[0]) * FRAME_SECONDS, first + (int(speech[-1]) + 1) * FRAME_SECONDS

    def words(self, start: float, end: float) -> list[DecodedWord]:
        """The hybrid's words whose middle lies there."""
        return [word for word in (*self._finished, *self._current) if start <= (word.start + word.end) / 2 < end]
