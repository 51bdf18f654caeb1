"""A stream's recent audio, where there is speech in it, and the built-in model's words for that."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..frontend.filterbank import SAMPLE_RATE
from ..util.arrays import Array, Floats
from .utterance import DecodedWord

FRAME_SECONDS, FRAME_SAMPLES = 0.02, 320
SHORTEST_SPEECH_FRAMES = 4
MOST_STRENGTH, _STEPS_A_NAT = 8, 16


class Timeline:
    """Times are seconds of the stream. Samples and frames count from `origin`."""

    def __init__(self, origin: float = 0.0) -> None:
        self.begin(origin)

    def begin(self, origin: float) -> None:
        """The next samples start at this time, and do not follow on from the last."""
        self.origin, self._first_frame, self._end_sample = origin, 0, 0
        # numpy would release the GIL for each copy, and so hand it back and forth among a daemon's threads.
        self._samples, self._speech, self._strength = bytearray(), bytearray(), bytearray()
        self._finished: list[DecodedWord] = []
        self.draft: Sequence[DecodedWord] = ()
        """The built-in model's words for the utterance under way."""
        self.holds: dict[object, float] = {}
        """Each reader's earliest time. What lies before all of them is forgotten."""

    @classmethod
    def of(cls, origin: float, samples: Floats, speech: Array, words: Sequence[DecodedWord] = ()) -> "Timeline":
        """One finished stretch."""
        whole = cls(origin)
        whole.add(samples)
        whole.advance(speech, len(samples))
        whole.draft = words
        return whole

    @property
    def start(self) -> float:
        return self.origin + self._first_frame * FRAME_SECONDS

    @property
    def end(self) -> float:
        """Of the audio that the network has heard. Unlike all that has arrived, it does not depend on the cuts."""
        return self.origin + self._end_sample / SAMPLE_RATE

    @property
    def judged(self) -> float:
        """The end of `speech`, which lags the audio by the network's look-ahead."""
        return self.origin + (self._first_frame + len(self._speech)) * FRAME_SECONDS

    @property
    def speech_end(self) -> float:
        """Of the last speech that is kept, and that was longer than a click."""
        first = self._speech.rfind(b"\1" * SHORTEST_SPEECH_FRAMES)
        return self.on_frame(self.start + (first + SHORTEST_SPEECH_FRAMES) * FRAME_SECONDS) if first >= 0 else -math.inf

    def add(self, samples: Floats) -> None:
        """Mono at 16 kHz."""
        if self.holds and (frames := min(self._frame(before := min(self.holds.values())), len(self._speech))) > 0:
            del self._samples[: 4 * frames * FRAME_SAMPLES], self._speech[:frames], self._strength[:frames]
            self._first_frame += frames
            self._finished = [word for word in self._finished if word.end > before]
        self._samples += samples.data

    def advance(self, speech: Array, look_ahead: int) -> None:
        """Take the next frames' `strength`, or just flags. The network has heard `look_ahead` samples beyond them."""
        strength = speech * MOST_STRENGTH if speech.dtype == bool else speech
        self._speech += (speech > 0).data
        self._strength += (strength * _STEPS_A_NAT).astype(np.uint8).data
        heard = min(len(self._speech) * FRAME_SAMPLES + look_ahead, len(self._samples) // 4)
        self._end_sample = self._first_frame * FRAME_SAMPLES + heard

    def end_draft(self, words: Sequence[DecodedWord]) -> None:
        self._finished, self.draft = [*self._finished, *words], ()

    def on_frame(self, time: float) -> float:
        """The nearest time at which a frame that is still kept begins."""
        return self.origin + (self._first_frame + self._frame(time)) * FRAME_SECONDS

    def audio(self, start: float, end: float) -> Floats:
        first, stop = ((self._first_frame + self._frame(time)) * FRAME_SAMPLES for time in (start, end))
        return self.samples(first, max(min(stop, self._end_sample), first))

    def samples(self, first: int, end: int) -> Floats:
        """What is not there is zero."""
        size, first, end = 4 * (end - first), *(4 * (n - self._first_frame * FRAME_SAMPLES) for n in (first, end))
        found = self._samples[max(first, 0) : max(end, 0)]
        if len(found) < size:
            found = (bytearray(min(max(-first, 0), size)) + found).ljust(size, b"\0")
        return np.frombuffer(found, np.float32)

    def speech(self, start: float, end: float) -> Array:
        """A flag for each 20 ms."""
        return np.frombuffer(self._speech[self._frame(start) : self._frame(end)], bool)

    def strength(self, start: float, end: float) -> Array:
        """For each 20 ms of speech, the nats by which the network rules out silence and noise. Elsewhere 0."""
        return np.frombuffer(self._strength[self._frame(start) : self._frame(end)], np.uint8) / _STEPS_A_NAT

    def pauses(self, start: float, end: float, least_seconds: float) -> list[float]:
        """The middle of each that has speech on both sides."""
        spoken, first = np.flatnonzero(self.speech(start, end)), self.on_frame(start)
        before = np.flatnonzero(np.diff(spoken) * FRAME_SECONDS > least_seconds)
        return [first + int(spoken[n] + spoken[n + 1] + 1) // 2 * FRAME_SECONDS for n in before]

    def speech_seconds(self, start: float, end: float) -> float:
        return self._speech.count(1, self._frame(start), self._frame(end)) * FRAME_SECONDS

    def trimmed(self, start: float, end: float) -> tuple[float, float]:
        """Without the silence at either end, unless that is all there is."""
        speech, first = np.flatnonzero(self.speech(start, end)), self.on_frame(start)
        if not len(speech):
            return start, end
        return first + int(speech[0]) * FRAME_SECONDS, first + (int(speech[-1]) + 1) * FRAME_SECONDS

    def words(self, start: float, end: float) -> list[DecodedWord]:
        """The built-in model's words whose middle lies there."""
        return [word for word in (*self._finished, *self.draft) if start <= (word.start + word.end) / 2 < end]

    def cuts(self, start: float, end: float, most_seconds: float) -> list[float]:
        """The edges of pieces that are short enough, each cut in the longest pause near its middle."""
        if end - start <= most_seconds:
            return [start, end]
        heard = self.words(start + (third := (end - start) / 3), end - third)
        gaps = ((after.start - before.end, before.end) for before, after in itertools.pairwise(heard))
        length, begin = max(gaps, default=(0.0, (start + end) / 2))
        return self.cuts(start, begin + length / 2, most_seconds) + self.cuts(begin + length / 2, end, most_seconds)[1:]

    def _frame(self, time: float) -> int:
        return max(round((time - self.origin) / FRAME_SECONDS) - self._first_frame, 0)
