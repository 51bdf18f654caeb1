"""Rescores the hybrid's n-best list under a grammar with Whisper's log probabilities, when the result is in doubt."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...contracts.family import Family, Scorer, Searcher
from ...contracts.stage import Stage, StreamState
from ...contracts.utterance import Sentence
from ...hybrid.context import DecodingContext
from ...hybrid.model import Model
from ...hybrid.processors import Decoding, SearchProcessor
from ...hybrid.search.search import SearchResult
from ...text.writing import base_language
from ...util.arrays import Floats
from .costs import (
    Costs,
    best_of,
    has_dictation,
    hybrid_confidence,
    meaning_of,
    proposals,
    reranked,
    sentences_of,
    spoken_frames,
    with_others,
    with_words,
)
from .homophones import Homophones

# Fitted on degraded training speech and on synthesized words.
_WEIGHT = 2.0
"""The weight of Whisper's log probability, relative to the hybrid's cost."""
_FLOOR = 7.0
"""Caps Whisper's cost, in nats plus one a word. Beyond it Whisper heard something else, and its ranking is noise."""
_BIAS, _FIT_WEIGHT, _WHISPER_WEIGHT = 2.7, 1.35, 4.0
"""Logistic weights of the evidence that the speech is in the grammar at all."""
_SHARPNESS = 0.25
"""The two recognizers err together, so the sum of their costs overstates a lead."""
_AGREEMENT = math.log(0.5)
"""If no sentence of the hybrid's reaches this log probability, Whisper proposes sentences of its own."""
_SILENCE_MARGIN = 4.0
_LONGEST_FRAMES = 750

Adjustment = Callable[[Costs], Costs]


class RescoringOptions(NamedTuple):
    family: Family
    margin: float = 7.0
    """Rescore when another meaning is within this cost of the best, or the hybrid's confidence is below `sure`."""
    sure: float = 0.98
    hopeless: float = 0.001
    """Below this confidence the speech is taken to be outside the grammar, and is not rescored."""
    sentences: int = 6
    reach: float = 14.0
    """Sentences further than this from the hybrid's best are not rescored."""
    beam: tuple[int, float] = (1, 0.0)
    """The width and margin of the search for Whisper's own readings."""


def widest_rescoring_options(family: Family) -> RescoringOptions:
    return RescoringOptions(family, margin=14.0, sentences=10, reach=18.0, beam=(3, 3.0))


class SecondOpinion(Stage, SearchProcessor):
    sentences_wanted = 12

    def __init__(self, stream: StreamState, model: Model, family: Family, language: str) -> None:
        super().__init__(stream)
        self._model, self._language = model, language
        self.usual = RescoringOptions(family)
        self.heard_by: str | None = None
        """The quality that rescored this utterance, if any did."""
        self._searcher: tuple[slice, Searcher] | None = None

    def start(self, utterance: Decoding) -> None:
        self.heard_by = self._searcher = None
        if utterance.context.grammar:
            self.usual.family.prepare_scorer()  # Or the first close call would wait for it.

    def rerank(self, utterance: Decoding, result: SearchResult, committed: int) -> SearchResult:
        if result.confidence is not None or utterance.context.grammar is None:
            return result
        self.heard_by = None
        heard = self.consult(utterance, with_words(utterance, result, _SILENCE_MARGIN), self.usual)
        # Only Whisper may turn what the hybrid took for a noise into words.
        return heard if result.words or self.heard_by else result

    def consult(
        self,
        utterance: Decoding,
        result: SearchResult,
        options: RescoringOptions,
        adjust: Adjustment = lambda costs: costs,
    ) -> SearchResult:
        """Rescore a doubtful result. `adjust` may add evidence to the joint costs, and leave sentences out."""
        context, costs = utterance.context, sentences_of(result)
        if context.grammar is None or not (result.words and result.complete and costs and utterance.buffer.blocks):
            return result
        best, span = tuple(word.word for word in result.words), spoken_frames(utterance, result)
        # A free slot is left to Whisper's own transcript, as the hybrid's words for it are mostly wrong.
        is_free = any(has_dictation(context, words) for words, cost in costs.items() if cost < self.usual.margin)
        if is_free or context.interpret(best) is None or span.stop - span.start > _LONGEST_FRAMES:
            return result
        confidence, meaning = hybrid_confidence(utterance, result), meaning_of(context, best)
        rivals = (words for words, cost in costs.items() if cost < options.margin)
        is_close = confidence < options.sure or any(meaning_of(context, words) != meaning for words in rivals)
        if not is_close or confidence < options.hopeless:
            return replace(result, confidence=confidence)
        return self._rescore(utterance, result, span, options, adjust)

    def scorer(self, context: DecodingContext, samples: Floats, family: Family) -> Scorer:
        return family.scorer(samples, self._language, partial(self._homophones, context))

    def searcher(self, utterance: Decoding, span: slice) -> Searcher:
        """Of the usual family. It is kept for the utterance, so that its frames are encoded once."""
        if self._searcher is None or self._searcher[0] != span:
            samples, alike = utterance.buffer.audio(span.start, span.stop), partial(self._homophones, utterance.context)
            self._searcher = span, self.usual.family.searcher(samples, self._language, alike)
        return self._searcher[1]

    def _homophones(self, context: DecodingContext, word: str) -> Iterable[str]:
        homophones = self._model.part(Homophones)
        return (other for sound in context.search.pronunciations(word) for other in homophones.said(sound))

    def _rescore(
        self, utterance: Decoding, result: SearchResult, span: slice, options: RescoringOptions, adjust: Adjustment
    ) -> SearchResult:
        context, parts = utterance.context, utterance.buffer.parts()
        if options.family is self.usual.family and options.family.can_search:
            scorer: Scorer = self.searcher(utterance, span)
        else:
            scorer = self.scorer(context, utterance.buffer.audio(span.start, span.stop), options.family)
        own = {words: cost for words, cost in sentences_of(result).items() if not has_dictation(context, words)}
        near = {words: cost for words, cost in best_of(own, options.sentences).items() if cost < options.reach}
        if max(scorer.score(near).values()) < _AGREEMENT:
            found = proposals(context, scorer, options.beam, min(near, key=near.__getitem__))
            own = with_others(context, parts, own, found)
            near |= best_of({words: own[words] for words in found if words in own}, 2 * options.sentences)
        heard = scorer.score(near)
        costs = adjust({words: near[words] + cost for words, cost in whisper_costs(heard).items()})
        # The rest of a long n-best list follows in its order.
        last = max(costs.values(), default=0)
        rest = {words: last + cost for words, cost in sentences_of(result).items() if words not in near and costs}
        chosen, self.heard_by = reranked(context, parts, result, costs | rest), options.family.quality
        confidence = _confidence(utterance, chosen, costs, heard) if chosen.words else 0.0
        return replace(chosen, confidence=confidence, quality=options.family.quality)


def whisper_costs(log_probabilities: Costs) -> Costs:
    """Whisper's log probabilities as costs on the hybrid's scale."""
    floor = -_FLOOR - min(map(len, log_probabilities), default=0)
    return {words: -_WEIGHT * float(np.logaddexp(each, floor)) for words, each in log_probabilities.items()}


def _confidence(utterance: Decoding, result: SearchResult, costs: Costs, heard: Costs) -> float:
    """P(the speech is in the grammar) times P(it means the same as the best sentence)."""
    context, best = utterance.context, tuple(word.word for word in result.words)
    if context.interpret(best) is None:
        return 0.0
    fit = min(max(hybrid_confidence(utterance, replace(result, sentences=result.sentences[:1])), 1e-4), 1 - 1e-4)
    floor = _FLOOR + len(best)
    whisper = float(np.logaddexp(heard[best], -floor))
    logit = _BIAS + _FIT_WEIGHT * math.log(fit / (1 - fit)) + _WHISPER_WEIGHT * whisper / floor
    # Whisper could have written anything, so its agreement is evidence even where the hybrid fits badly.
    in_grammar = 1 - (1 - min(math.exp(whisper / math.sqrt(len(best))), 0.99)) / (1 + math.exp(logit))
    return in_grammar * share_of(context, best, costs, _SHARPNESS)


def share_of(context: DecodingContext, best: Sentence, costs: Costs, sharpness: float) -> float:
    """The posterior of the best sentence's meaning, where each meaning counts by its best wording."""
    meanings, odds = [meaning_of(context, best)], 1.0
    for words, cost in best_of(costs, len(costs)).items():
        if (meaning := meaning_of(context, words)) not in meanings:
            meanings.append(meaning)
            odds += math.exp(-sharpness * (cost - costs[best]))
    return 1 / odds


def second_opinion(stream: StreamState, model: Model) -> SecondOpinion | None:
    """None without a family that can score sentences in the language of the model's grammars."""
    own = [base_language(code) for code in model.manifest.languages]
    shared = [code for code in own if len(own) == 1 or stream.hints.languages == (code,)]
    if stream.family and stream.family.can_score and shared and shared[0] in stream.family.languages:
        return SecondOpinion(stream, model, stream.family, shared[0])
    return None
