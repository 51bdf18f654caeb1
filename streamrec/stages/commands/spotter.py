"""Keyword spotting with a search of its own, so that it needs no dictation and no endpoint.

A phrase competes with dictation, and has a bonus that grows with its length. Where it wins, it is checked against
dictation alone, so that a phrase which only sounds alike is refused.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...hybrid.context import FreeDictation
from ...hybrid.levels import frame_powers, peak
from ...hybrid.model import Model
from ...hybrid.search.confidence import probability, state_costs
from ...hybrid.search.embedded import embedded_search, grammar_words, is_grammar_word
from ...hybrid.search.forced import align_utterance
from ...hybrid.search.search import PathWord
from ...hybrid.voice import is_speech
from ...text.lexicon.lexicon import Pronunciation
from ...text.vocabulary import Phrase
from ...text.wordgraph import GraphBuilder
from ...util.arrays import Floats
from .keywords import Sounds

_BEAM = 15.0
_SHORT_PHRASE_COST, _BONUS_A_PHONE, _LEAST_COST = 12.0, 2.0, -6.0
"""A phrase of few phones is part of many words, so it costs about as much as one of them."""
_WEIGHTS = (2.6, -1.5, -1.7, 1.0, 1.5, 6.5, 3.0)
_USUAL_PHONES, _USUAL_PHONE_FRAMES = 9, 4.5
_CONTRASTS = (2.0, 7.0)
"""In dB. A real wake phrase usually follows silence, while most false alarms lie inside running speech."""
# In frames of 20 ms.
_BEFORE, _CLEARANCE = 60, 12
_SETTLING = 6
_CONTEXT = 25
_LONGEST_GAP = 40
_KEPT, _RESTART, _LATEST_RESTART, _OVERLAP = 500, 1000, 1500, 60


class Detection(NamedTuple):
    phrase: Phrase
    start: int
    end: int
    confidence: float


class Spotter:
    """Frames count from the start of the audio."""

    def __init__(self, model: Model, phrases: Sounds) -> None:
        self._hmm, self.phrases, self._free = model.hmm, phrases, FreeDictation(model)
        graph, sounds = GraphBuilder(), dict[str, Sequence[Pronunciation]]()
        for phrase, words in phrases.items():
            state, phones = 0, sum(len(ways[0]) for ways in words)
            cost = max(_SHORT_PHRASE_COST - _BONUS_A_PHONE * phones, _LEAST_COST)
            for word, ways in zip(phrase, words, strict=True):
                graph.add_arc(state, word, state := graph.new_state(), cost / len(phrase))
                sounds[word] = ways
            graph.final_costs[state] = 0.0
        crowding = math.log(len(phrases)) / 3
        self._search = embedded_search(model.hmm, graph.build(sounds.__getitem__), crowding, _BEAM)
        self._lengths = sorted(set(map(len, phrases)), reverse=True)
        self._end = -1

    def advance(self, scores: Floats, samples: Floats, first: int) -> list[Detection]:
        """The scores and their samples start at frame `first`. Each phrase is reported once, with any confidence."""
        if first != self._end:
            self._blocks, self._origin, self._judged = deque[Floats](), first, set[tuple[Phrase, int]]()
            self._powers = np.zeros(0)
            self._search.restart(at_start=first == 0)
        self._blocks.append(scores)
        self._powers = np.append(self._powers, frame_powers(samples))[-_KEPT:]
        self._end = first + len(scores)
        if len(self._blocks) * len(scores) > _KEPT:
            self._blocks.popleft()
        self._search.advance(scores)
        words = self._search.best_path().words
        found = list(self._detections(words, self._end - _SETTLING))
        length = self._end - self._origin
        if length > _RESTART and (length > _LATEST_RESTART or not any(map(is_grammar_word, words[-3:]))):
            self._origin = self._end - _OVERLAP
            self._judged = {(phrase, end) for phrase, end in self._judged if end > self._origin}
            self._search.restart(at_start=False)
            self._search.advance(self._scores(self._origin, self._end))
        return found

    def finish(self) -> list[Detection]:
        """At the end of the audio."""
        found = list(self._detections(self._search.finish(1).words, math.inf)) if self._end > 0 else []
        self._end = -1
        return found

    def _scores(self, first: int, end: int) -> Floats:
        kept = np.concatenate(self._blocks)
        return kept[max(first - self._end + len(kept), 0) : max(end - self._end + len(kept), 0)]

    def _detections(self, words: Sequence[PathWord], settled: float) -> Iterator[Detection]:
        own = grammar_words(words)
        for last in range(len(own), 0, -1):
            if self._origin + own[last - 1].end < self._end - _KEPT // 4:
                break
            for said in (own[last - length : last] for length in self._lengths if length <= last):
                phrase = tuple(word.word for word in said)
                start, end = self._origin + said[0].start, self._origin + said[-1].end
                is_new = not any(known == phrase and start + _SETTLING < until for known, until in self._judged)
                is_whole = all(b.start - a.end <= _LONGEST_GAP for a, b in itertools.pairwise(said))
                if phrase in self.phrases and end <= settled and is_new and is_whole:
                    self._judged.add((phrase, end))
                    if evidence := self.evidence(phrase, start, end):
                        yield Detection(phrase, start, min(end, self._end), probability(evidence, _WEIGHTS))

    def evidence(self, phrase: Phrase, start: int, end: int) -> list[float] | None:
        """Features for the confidence: its cost above dictation, own cost, length, speed and level contrast."""
        first = max(start - _CONTEXT, self._end - sum(map(len, self._blocks)))
        scores, lead = self._scores(first, end + _CONTEXT), max(start - first, 0)
        # The alignment may begin and end a frame further out than the search.
        heard = slice(max(lead - 1, 0), lead + end - start + 1)
        if (aligned := align_utterance(self._hmm, phrase, self.phrases[phrase], [scores[heard]])) is None:
            return None
        costs = state_costs(self._hmm, scores[heard], aligned.states)
        free = self._free.frame_costs(scores, self._free.decode(scores))[heard]
        said, count = slice(aligned.phones[0, 2], aligned.phones[-1, 3]), len(aligned.phones)
        powers = self._powers[: len(self._powers) - max(self._end - end, 0)]
        own = max(len(powers) - (min(end, self._end) - start) - _CLEARANCE, 0)
        contrast = peak(powers[own:]) - peak(powers[max(own - _BEFORE, 0) : own])
        stands_out = float(np.interp(contrast, _CONTRASTS, (0, 1)))
        is_overlapped = is_speech(self._scores(start - _CLEARANCE - _BEFORE, start - _CLEARANCE)).sum() > _BEFORE / 3
        return [
            1,
            max((costs - free)[said].sum(), 0) / count,
            costs[said].sum() / count,
            math.log(count / _USUAL_PHONES),
            min(math.log((end - start + 1) / count / _USUAL_PHONE_FRAMES), 0),
            stands_out,
            stands_out * bool(is_overlapped),  # A softer voice behind it spoils the fit.
        ]
