"""The decoder for recordings, which need no partials: several utterances share a window, which is decoded once."""

import itertools
from bisect import bisect
from typing import NamedTuple

import numpy as np

from ..contracts.endpointer import Endpoint
from ..contracts.family import Family
from ..contracts.utterance import Result
from ..text.vocabulary import Vocabulary
from .context import Context, Run
from .decoder import WhisperDecoder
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
    runs: list[Run]


class RecordingDecoder(WhisperDecoder):
    is_live = False

    def __init__(self, family: Family, context: Context) -> None:
        super().__init__(family, context)
        self._waiting: list[_Utterance] = []
        self._results: list[Result] = []
        self._is_speaking = False

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        super().start(onset, vocabulary)
        self._is_speaking = True

    def cancel(self, taken_until: float) -> None:
        super().cancel(taken_until)
        self._is_speaking = False

    def finalize(self, endpoint: Endpoint) -> Result:
        start, end = self.audio_start, self._audio_end(self.audio_start, endpoint)
        peak = float(np.abs(self.timeline.audio(start, end)).max(initial=1e-9))
        new = _Utterance(start, end, peak, self._context.language_runs(start, end))
        languages, peaks = self._context.languages, [each.peak for each in (*self._waiting, new)]
        # Utterances that were too short to tell a recording's first language take that of the next.
        runs = [run for each in (*(() if languages.is_open else self._waiting), new) for run in each.runs]
        if self._waiting and (
            end - self._waiting[0].start > _WINDOW_SECONDS
            or max(peaks) > _MOST_LEVEL_RATIO * min(peaks)
            or len({run.language for run in runs}) > 1
        ):
            self._transcribe()
        languages.choose(runs[-1].language, runs[-1].is_sure)
        languages.settle()
        self._waiting.append(new)
        self.timeline.holds[self] = self._waiting[0].start
        self.cancel(end if endpoint.cause == "length" else end - 0.15)
        return Result((), 0.0)

    def late_results(self, must_finish: bool) -> list[Result]:
        is_idle = self._waiting and self.timeline.end > self._waiting[-1].end + _LONGEST_PAUSE_SECONDS
        if self._waiting and (must_finish or (is_idle and not self._is_speaking)):
            self._transcribe()
        results, self._results = self._results, []
        return results

    def _transcribe(self) -> None:
        waiting, self._waiting = self._waiting, []
        start, end, runs = waiting[0].start, waiting[-1].end, waiting[-1].runs
        runs = (
            [] if len(waiting) > 1 and self._context.languages.is_open else [runs[0]._replace(start=start), *runs[1:]]
        )
        words = self._context.transcribe(start, end, runs)
        own: list[list[WrittenWord]] = [[] for _ in waiting]
        borders = [(before.end + after.start) / 2 for before, after in itertools.pairwise(waiting)]
        for word in words:
            own[bisect(borders, word.middle)].append(word)
        self._results += [result_of(self._context, found, each[:2]) for found, each in zip(own, waiting, strict=True)]
        del self.timeline.holds[self]
