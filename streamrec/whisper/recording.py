"""The decoder for recordings, which need no partials: Whisper hears several utterances at once, and only once."""

import itertools
from bisect import bisect
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..contracts.decoder import PENDING, Endpoint, Evidence, Hypothesis, Result
from ..text.vocabulary import Vocabulary
from .context import KEPT_SECONDS, LONGEST_SECONDS, Context
from .results import result_of
from .words import WrittenWord

_WINDOW_SECONDS = 24.0
_LONGEST_PAUSE_SECONDS = 3.0
_MOST_LEVEL_RATIO = 10.0
"""Whisper hardly hears speech that is much quieter than the rest of its window."""


class _Utterance(NamedTuple):
    start: float
    end: float
    peak: float


class RecordingDecoder:
    """`finalize` gives only a placeholder. The real results follow from `take_results`, in order."""

    def __init__(self, context: Context, config: Config) -> None:
        self._context, self._config = context, config
        self._waiting: list[_Utterance] = []
        self._results: list[Result] = []
        self._start: float | None = None

    def begin(self, time: float) -> None:
        self._transcribe()
        self._context.begin(time)
        self.cancel()

    def cancel(self) -> None:
        self._start = None

    def advance(self, evidence: Evidence) -> None:
        history = self._context.history
        history.add(evidence)
        if self._start is None and self._waiting and history.end > self._waiting[-1].end + _LONGEST_PAUSE_SECONDS:
            self._transcribe()
        earliest = history.end - KEPT_SECONDS if self._start is None else self._start
        history.forget(self._waiting[0].start if self._waiting else earliest)

    def start_utterance(self, time: float, vocabulary: Vocabulary) -> None:
        self._start = self._context.start_utterance(time, vocabulary)

    def partial(self, shown: Hypothesis) -> None:
        return None

    def finalize(self, shown: Hypothesis, endpoint: Endpoint) -> Result:
        assert self._start is not None
        context, start = self._context, self._start
        end = context.end_utterance(start, endpoint)
        new = _Utterance(start, end, float(np.abs(context.history.samples(start, end)).max(initial=1e-9)))
        peaks = [each.peak for each in (*self._waiting, new)]
        if self._waiting and (
            end - self._waiting[0].start > _WINDOW_SECONDS or max(peaks) > _MOST_LEVEL_RATIO * min(peaks)
        ):
            self._transcribe()
        self._waiting.append(new)
        context.take_until(end if endpoint.cause == "length" else end - 0.15, endpoint)
        self.cancel()
        return Result(endpoint.hybrid.words if endpoint.hybrid else (), 0.0, quality=PENDING)

    def take_results(self, is_last: bool) -> list[Result]:
        if is_last:
            self._transcribe()
        results, self._results = self._results, []
        return results

    def _transcribe(self) -> None:
        context, waiting, words = self._context, self._waiting, list[WrittenWord]()
        if not waiting:
            return
        for start, end in itertools.pairwise(self._cuts(waiting[0].start, waiting[-1].end)):
            context.remember(found := context.capitalized(context.transcribe(start, end)))
            words += found
        own: list[list[WrittenWord]] = [[] for _ in waiting]
        borders = [(before.end + after.start) / 2 for before, after in itertools.pairwise(waiting)]
        for word in words:
            own[bisect(borders, word.middle)].append(word)
        self._results += [result_of(context, each, self._config) for each in own]
        self._waiting = []

    def _cuts(self, start: float, end: float) -> list[float]:
        """With a cut in the longest pause of a stretch that is too long for Whisper."""
        if end - start <= LONGEST_SECONDS:
            return [start, end]
        heard = self._context.history.words(start + (third := (end - start) / 3), end - third)
        gaps = ((after.start - before.end, before.end) for before, after in itertools.pairwise(heard))
        length, begin = max(gaps, default=(0.0, (start + end) / 2))
        return self._cuts(start, begin + length / 2) + self._cuts(begin + length / 2, end)[1:]
