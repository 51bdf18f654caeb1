"""Ignores all voices but the chosen ones."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Utterance, mean_confidence
from ...util.arrays import Floats
from .clustering import best_path
from .encoder import Encoder
from .prints import VoicePrint, statistics_of
from .segments import Embeddings, segments_of

_PIECE_SECONDS = 2.2
_LEAST_CHANGE_COST = 2.0
"""One dictates alone far more often than not, so a sentence's end is no sign of another voice."""
_PARTIAL_ODDS = 1.0
"""A partial shows words only once they are this much likelier a chosen voice's, in nats."""


class VoiceFilter(Stage):
    def __init__(self, stream: StreamState, encoder: Encoder, prints: Sequence[VoicePrint]) -> None:
        super().__init__(stream)
        self._space, self._embeddings = encoder.space, Embeddings(encoder.embed, stream.timeline)
        self._prints = statistics_of(prints, encoder)

    def begin(self) -> None:
        self._embeddings.forget(np.inf)

    def accepts(self, start: float, end: float) -> bool:
        self._embeddings.forget(self.stream.timeline.start)
        edges = np.linspace(start, end, max(math.ceil((end - start) / _PIECE_SECONDS), 1) + 1).tolist()
        heard = np.array([self._space.statistics(*self._embeddings.of(*span)) for span in itertools.pairwise(edges)])
        return bool(self._odds(heard.sum(axis=0, keepdims=True))[0] > 0)

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis:
        """Nothing is committed, since a word could then not be taken back when its voice proves to be another."""
        kept = self._kept(hypothesis.words, is_partial=True)
        return Hypothesis([word._replace(stability=min(word.stability, 0.99)) for word in kept])

    def foresee(self, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
        return [self._filtered(utterance) for utterance in utterances]

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        filtered = self._filtered(utterance)
        self._embeddings.forget(utterance.end)
        return filtered

    def _filtered(self, utterance: Utterance) -> Utterance:
        result = utterance.result
        if not result.words and self.accepts(utterance.start, utterance.end):  # Else its guesses are another's words.
            return utterance
        if utterance.is_constrained and result.words:  # A command is kept or dropped whole.
            kept = result.words if self.accepts(result.words[0].start, result.words[-1].end) else ()
        else:
            kept = self._kept(result.words, is_partial=False)
        if kept and len(kept) == len(result.words):
            return utterance
        result = result._replace(words=kept, confidence=mean_confidence(kept), alternatives=(), slots={})
        # Constrained, so that no later stage transcribes the audio anew. The events may quote the words.
        return utterance._replace(result=result._replace(is_unclear=False), is_constrained=True, events=())

    def _kept(self, words: Sequence[DecodedWord], is_partial: bool) -> list[DecodedWord]:
        if not (segments := segments_of(words, self.stream.timeline)):
            return []
        heard = np.array([self._space.statistics(*self._embeddings.of(s.start, s.end, is_partial)) for s in segments])
        costs = [max(each.change_cost, _LEAST_CHANGE_COST) for each in segments]
        odds = self._odds(heard)
        path = np.array(best_path(np.stack([0 * odds, odds], axis=1), costs))
        kept: list[DecodedWord] = []
        for run in np.split(np.arange(len(path)), np.flatnonzero(np.diff(path)) + 1):
            if self._odds(heard[run].sum(axis=0, keepdims=True))[0] > _PARTIAL_ODDS * is_partial:
                kept += words[segments[run[0]].words.start : segments[run[-1]].words.stop]
        return kept

    def _odds(self, statistics: Floats) -> Floats:
        odds: Floats = self._space.log_odds(statistics, self._prints, are_prints=True).max(axis=1)
        return odds
