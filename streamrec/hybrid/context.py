"""The decoding context: dictation or a grammar, with its search and its confidence."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config import Config
from ..contracts.family import GrammarDecoder
from ..contracts.utterance import DICTATION_THRESHOLD_SHARE, rival_probabilities
from ..events import Alternative
from ..text.grammar.automaton import Interpretation
from ..text.grammar.boosts import boosted_phrases
from ..text.grammar.grammar import Grammar
from ..text.vocabulary import Vocabulary
from ..text.wordgraph import DICTATION, WordGraph
from ..util.arrays import Array, Floats
from .dictionary import Dictionary
from .model import Model
from .search.confidence import (
    FIXED_WORDS_WEIGHTS,
    MOST_MARGIN,
    agreement,
    fixed_words_evidence,
    is_negated,
    lead_probability,
    phrase_evidence,
    probability,
    state_costs,
    word_evidence,
    worst_word_penalty,
)
from .search.forced import Alignment, align_utterance
from .search.search import PathWord, Search, SearchResult

_FREE_BEAM, _FREE_MAX_ACTIVE = 11.0, 800
_FREE_SLOT_SHARE = 0.6
"""Scales the beam and `max_active` of a grammar with dictation, which would fill the full beam for no gain."""
_SHORTEST_SLOT = 7
"""In frames. Anything shorter is a word that the search invented to fill the slot."""
_PARAPHRASES = 8
"""How far down the n-best list to look for a sentence whose meaning differs from the best one's."""
_MOST_REMEMBERED = 64


@dataclass(frozen=True)
class Verdict:
    confidence: float
    rejected: bool
    alternatives: tuple[Alternative, ...]
    fixed_confidence: float | None = None
    """With a free slot, the confidence of the words outside it. It alone decides on rejection."""


def _phones(search: Search, words: Sequence[str]) -> list[int]:
    return [phone for word in words for variant in search.pronunciations(word)[:1] for phone in variant]


class FreeDictation:
    """Decodes the same audio as dictation, the reference for a phrase's confidence."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _search(self) -> Search:
        return Search(self._model.hmm, Dictionary.load(self._model, None).graph, _FREE_BEAM, _FREE_MAX_ACTIVE)

    def decode(self, scores: Floats) -> SearchResult:
        self._search.restart()
        self._search.advance(scores)
        return self._search.finish(1)

    def phones(self, words: Sequence[str]) -> list[int]:
        return _phones(self._search, words)

    def frame_costs(self, scores: Floats, result: SearchResult) -> Array:
        hmm, words = self._model.hmm, [word.word for word in result.words]
        aligned = (
            align_utterance(hmm, words, list(map(self._search.pronunciations, words)), [scores]) if words else None
        )
        return state_costs(hmm, scores, aligned.states if aligned else np.zeros(len(scores), int))


class DecodingContext:
    decoder: GrammarDecoder | None = None
    """For a grammar in a language that the model lacks. This context then has none, and only finds the speech."""

    def __init__(
        self,
        model: Model,
        config: Config,
        vocabulary: Vocabulary,
        grammar: Grammar | None,
        graph: WordGraph | None = None,
    ) -> None:
        """`graph` is the vocabulary's dictation graph, if that is at hand."""
        self._model, self._config, self.grammar = model, config, grammar
        self.hmm, self.threshold, self._free = model.hmm, config.threshold, FreeDictation(model)
        self.graph = (graph or vocabulary.dictation_graph()) if grammar is None else grammar_graph(grammar, vocabulary)
        self.vocabulary, self.keywords = vocabulary, vocabulary.keywords
        self.has_free_slots = grammar is not None and DICTATION in self.graph.arc_word
        self.has_fallback, self.search = config.fallback, self.new_search()
        self._has_paraphrases = grammar is not None and bool(
            self.has_free_slots or grammar._calls or grammar._templates
        )
        self.sentences_wanted = config.nbest + (_PARAPHRASES if self._has_paraphrases else 1)
        self._interpretations: dict[tuple[str, ...], Interpretation | None] = {}

    @cached_property
    def dictation(self) -> "DecodingContext":
        """The context for falling back to dictation."""
        return DecodingContext(self._model, self._config, self.vocabulary, None)

    def new_search(self) -> Search:
        search, nbest = self._config.search, self._config.nbest
        if self.grammar is None:
            return Search(self.hmm, self.graph, search.beam, search.max_active, nbest > 1)
        # A long n-best list of short phrases reaches far down.
        beam = search.grammar_beam * (2 if nbest > 3 else 1)
        share = _FREE_SLOT_SHARE if self.has_free_slots else 1
        return Search(
            self.hmm, self.graph, beam * share, round(search.max_active * share), wide_lattice=True, is_grammar=True
        )

    def force(self, words: Sequence[str], parts: Sequence[Floats]) -> Alignment | None:
        """Align words that the search has given, to scores in any number of runs. None when they do not fit."""
        return align_utterance(self._model.hmm, words, list(map(self.search.pronunciations, words)), parts)

    def phones_of(self, words: Sequence[str]) -> list[str]:
        """A word that this context does not know is left out."""
        return [self._model.manifest.phones[phone] for phone in _phones(self.search, words)]

    def interpret(self, words: Sequence[str]) -> Interpretation | None:
        """None for a sentence that the grammar does not allow, as with a number outside its range."""
        if self.grammar is None:
            return Interpretation(meaning=tuple(words))
        if (key := tuple(words)) not in self._interpretations:
            if len(self._interpretations) >= _MOST_REMEMBERED:
                self._interpretations.clear()
            is_checked = self.grammar._automaton is not None or self.graph.allows(words)
            self._interpretations[key] = self.grammar._interpret(key) if is_checked else None
        return self._interpretations[key]

    def slots(self, words: Sequence[str]) -> dict[str, str]:
        return dict(found.slots) if (found := self.interpret(words)) else {}

    def alternative(self, words: Sequence[str], confidence: float) -> Alternative:
        found = self.interpret(words) or Interpretation()
        values = copy.deepcopy(dict(found.values)) if found.values else {}
        return Alternative(" ".join(words), round(confidence, 4), dict(found.slots), intent=found.intent, values=values)

    def word_confidence(self, word: PathWord, margin: float) -> float:
        return probability(word_evidence(word, margin), self._model.manifest.calibration.word)

    def judge(self, result: SearchResult, scores: Callable[[], Floats | None], speech_frames: int) -> Verdict:
        """Only a grammar needs the utterance's `scores`."""
        fixed = None
        if not result.words:
            confidence, rejected = 0.0, True
        elif self.grammar is None:
            each = list(map(self.word_confidence, result.words, result.margins))
            confidence = sum(each) / len(each)
            rejected = max(each) < self.threshold * DICTATION_THRESHOLD_SHARE
        elif not result.complete or not (best := self.interpret([word.word for word in result.words])):
            return Verdict(0.0, True, ())
        elif result.confidence is not None:
            confidence, rejected = result.confidence, result.confidence < self.threshold
        elif (frames := scores()) is None:
            return Verdict(0.0, True, ())
        elif best.free:
            evidence = self.fixed_words_evidence(self._with_true_rival(result, best), best, frames)
            fixed = probability(evidence, FIXED_WORDS_WEIGHTS) if evidence else 0.0
            dictated = (self.word_confidence(result.words[n], result.margins[n]) for slot in best.free for n in slot)
            confidence, rejected = fixed * math.prod(dictated), fixed < self.threshold
        else:
            if is_negated(result.words, (free := self._free.decode(frames)).words):
                return Verdict(0.0, True, ())
            confidence = self._phrase_confidence(self._with_true_rival(result, best), free, frames, speech_frames)
            rejected = confidence < self.threshold
        allowed = ((cost_delta, words) for cost_delta, words in result.sentences if words and self.interpret(words))
        sentences = list(itertools.islice(allowed, self._config.nbest))
        chances = [confidence, *rival_probabilities(confidence, [cost_delta for cost_delta, _ in sentences[1:]])]
        alternatives = (self.alternative(words, chance) for (_, words), chance in zip(sentences, chances, strict=False))
        return Verdict(round(confidence, 4), rejected, tuple(alternatives), fixed)

    def _phrase_confidence(self, result: SearchResult, free: SearchResult, scores: Floats, speech_frames: int) -> float:
        words, dictated = [word.word for word in result.words], [word.word for word in free.words]
        offset = agreement(_phones(self.search, words), self._free.phones(dictated))
        if words != dictated and (aligned := self.force(words, [scores])):
            costs = state_costs(self.hmm, scores, aligned.states)
            offset -= worst_word_penalty(aligned, costs - self._free.frame_costs(scores, free))
        evidence = phrase_evidence(result, free, speech_frames)
        confidence = probability(evidence, self._model.manifest.calibration.phrase, offset)
        if self._has_paraphrases and result.sentences[1:]:  # A long number fits well even with one doubtful digit.
            return min(confidence, lead_probability(result.sentences[1][0]))
        return confidence

    def _with_true_rival(self, result: SearchResult, best: Interpretation) -> SearchResult:
        """Without the sentences that only word the best one differently, like "a hundred" for "one hundred"."""
        if not self._has_paraphrases:
            return result
        close = (each for each in result.sentences[1:] if each[0] < MOST_MARGIN)
        rivals = (each for each in close if (self.interpret(each[1]) or Interpretation()).meaning != best.meaning)
        return replace(result, sentences=[*result.sentences[:1], *itertools.islice(rivals, 1)])

    def phrase_evidence(self, result: SearchResult, scores: Floats, speech_frames: int) -> list[float]:
        return phrase_evidence(result, self._free.decode(scores), speech_frames)

    def fixed_words_evidence(self, result: SearchResult, best: Interpretation, scores: Floats) -> list[float] | None:
        """A free slot fits any speech, so it is no evidence for the words around it."""
        if (aligned := self.force([word.word for word in result.words], [scores])) is None:
            return None
        if any(
            sum(word.end - word.start for word in aligned.words[s.start : s.stop]) < _SHORTEST_SLOT for s in best.free
        ):
            return None
        if is_negated(result.words, (free := self._free.decode(scores)).words) and best.free[0].start:
            return None
        costs = state_costs(self.hmm, scores, aligned.states)
        return fixed_words_evidence(result, aligned, best.free, costs, self._free.frame_costs(scores, free))


def grammar_graph(grammar: Grammar, vocabulary: Vocabulary) -> WordGraph:
    boosted = boosted_phrases(vocabulary) if grammar._builder.has_dictation else None
    return grammar._graph(vocabulary.pronouncer, vocabulary.overrides, boosted)
