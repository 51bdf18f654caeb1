"""Cuts an utterance's words into segments that are short enough to have one speaker."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...contracts.timeline import FRAME_SAMPLES, FRAME_SECONDS, Timeline
from ...contracts.utterance import DecodedWord
from ...frontend.filterbank import SAMPLE_RATE
from ...util.arrays import Array, Floats

LONGEST_SECONDS = 1.6
"""The encoder was trained on this length."""
_SENTENCE_ENDS, _COMMAS = tuple(".?!…。\uff1f\uff01؟।"), tuple(",;:、\uff0c،-")
_PAUSE_SECONDS, _SHORT_PAUSE_SECONDS = 0.2, 0.08
_MARGIN_FRAMES = 2
_MOST_SAMPLES = 2 * SAMPLE_RATE
_LEAST_SHARED = 0.5


class Segment(NamedTuple):
    words: slice
    start: float
    end: float
    pause: float
    """Before it, within the utterance."""
    mark: str
    """The last character before it, as written."""

    @property
    def starts_sentence(self) -> bool:
        return self.mark in _SENTENCE_ENDS

    @property
    def change_cost(self) -> float:
        """The log odds against another voice than that before it."""
        if not self.words.start:
            return 0.0
        return max(5.0 - 3.0 * self.starts_sentence - 6.0 * min(self.pause, 0.4), 0.0)


def segments_of(words: Sequence[DecodedWord], timeline: Timeline) -> list[Segment]:
    """Each cut depends only on the words up to it, so a partial's segments come again in the final."""
    segments: list[Segment] = []
    mark = ""
    for n, word in enumerate(words):
        new = Segment(slice(n, n + 1), word.start, word.end, _pause(words[n - 1], word, timeline) if n else 0.0, mark)
        length = word.end - segments[-1].start if n else 0.0
        is_break = new.pause >= _PAUSE_SECONDS or new.starts_sentence
        is_joint = new.pause >= _SHORT_PAUSE_SECONDS or mark in _COMMAS
        if not n or (word.written != "" and (is_break or length > LONGEST_SECONDS * (0.6 if is_joint else 1))):
            segments.append(new)
        else:
            segments[-1] = segments[-1]._replace(words=slice(segments[-1].words.start, n + 1), end=word.end)
        mark = (word.word if word.written is None else word.written).rstrip("\"')»”")[-1:] or mark
    return segments


def _pause(before: DecodedWord, after: DecodedWord, timeline: Timeline) -> float:
    """A recognizer may count a pause into a word, so voice activity measures it."""
    flags = timeline.speech((before.start + before.end) / 2, (after.start + after.end) / 2)
    return max(map(len, flags.tobytes().split(b"\1"))) * FRAME_SECONDS


def without_silence(samples: Floats, speech: Array) -> Floats:
    """All of it where voice activity has found next to nothing, as for a whisper."""
    if speech.sum() <= 2 * _MARGIN_FRAMES:
        return samples
    kept = np.convolve(speech, np.ones(2 * _MARGIN_FRAMES + 1), "same")[: len(samples) // FRAME_SAMPLES] > 0
    return samples[: len(kept) * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)[kept].ravel()


class Embeddings:
    """Of a stream's segments. Each is computed once, though partials and the final ask for it."""

    def __init__(self, embed: Callable[[Floats], Floats], timeline: Timeline) -> None:
        self._embed, self._timeline = embed, timeline
        self._known: dict[tuple[float, float], tuple[Floats, float]] = {}

    def of(self, start: float, end: float, is_provisional: bool = False) -> tuple[Floats, float]:
        """With its seconds of speech. For a provisional result, that of nearly the same span will do."""
        timeline = self._timeline
        span = start, end = timeline.on_frame(start), timeline.on_frame(min(end, timeline.judged))
        if is_provisional and span not in self._known:
            for (first, last), found in self._known.items():
                if min(end, last) - max(start, first) > _LEAST_SHARED * (max(end, last) - min(start, first)):
                    return found
        if span not in self._known:
            speech = without_silence(timeline.audio(start, end), timeline.speech(start, end))[-_MOST_SAMPLES:]
            self._known[span] = self._embed(speech), max(len(speech) / SAMPLE_RATE, FRAME_SECONDS)
        return self._known[span]

    def forget(self, before: float) -> None:
        self._known = {span: found for span, found in self._known.items() if span[1] > before}
