"""Decodes the stretch of an utterance that may be an answer again, and picks its words by both recognizers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from ...contracts.family import Scorer
from ...contracts.utterance import Sentence
from ...errors import GrammarError
from ...hybrid.model import Model
from ...hybrid.search.embedded import embedded_search
from ...hybrid.search.forced import Alignment, align_utterance
from ...hybrid.search.search import PathWord, Search
from ...hybrid.voice import is_speech
from ...text.grammar.builtin import Builtin
from ...text.grammar.calls import WORD_COST, Subgraph
from ...text.grammar.values import SPELLING_ALPHABET
from ...text.lexicon.lexicon import Pronunciation
from ...text.lm.ngram import UNKNOWN
from ...text.numbers import REPEATS, digit_string
from ...text.wordgraph import WordGraph
from ...util.arrays import Floats
from ..rescoring.costs import Costs, best_of
from ..rescoring.second_opinion import whisper_costs
from ..rescoring.sentences import crossings
from .digits import DIGITS
from .forms import answers_in, digits_of
from .rules import CARRIERS, GROUPS, matches, rule_of

# In nats.
_RARE_WORD = 3.0
"""Of a word like "sixty" among digits, or "bravo" among letters."""
_OTHER_WORD = 8.0
"""Of a word that is no part of an expected answer."""
_RIGHT_COUNT = 2.5
"""Gained by digits that make the number whole, and again with a family, which seldom lets one be made up."""
_HEAD_START = 1.0
"""Of the dictated words, which had the prompt and the words before to go by."""
_FAMILY_SHARE = 0.7
"""Of its weight under a grammar. What Whisper knows of language says little about digits and letters."""
_MOST_OTHER_WORDS, _CARRIER_SHARE = 2, 0.3
_SHORTEST_DIGIT_FRAMES = 6
"""Of speech. Or an "oh" would be made of a breath, to fill the count."""
_EDIT = 4.0
"""Stands in for the family's cost of a changed word, while the sentences that it will score are chosen."""
_ENTRY, _EMBEDDED_BEAM, _BEAM, _MAX_ACTIVE = 2.0, 14.0, 28.0, 2000
_SENTENCES, _SCORED = 16, 8
_RARE = frozenset([*GROUPS, *REPEATS, *SPELLING_ALPHABET])


class Stretch(NamedTuple):
    """Words that may be an answer, and those around them, which fill the rest of the scores."""

    before: Sentence
    own: Sentence
    after: Sentence
    scores: Floats


class Expectation(NamedTuple):
    is_expected: bool
    counts: tuple[int, ...] = ()
    """The counts of digits that would make the number whole."""
    is_wrong: Callable[[Sentence], bool] = lambda words: False


class AnswerDecoder:
    """For one kind of answer and one stream."""

    def __init__(self, model: Model, kind: str) -> None:
        self._model, self.kind = model, kind
        self._counted: dict[int, Search] = {}

    @cached_property
    def _graph(self) -> WordGraph:
        graph = self._compiled(rule_of(self.kind))
        added = np.array([self._word_cost(word) - WORD_COST for word in graph.words], np.float32)
        return replace(graph, arc_cost=graph.arc_cost + added[graph.arc_word])

    @cached_property
    def _search(self) -> Search:
        return self._new_search(self._graph)

    @cached_property
    def _embedded(self) -> Search:
        return embedded_search(self._model.hmm, self._graph, _ENTRY, _EMBEDDED_BEAM)

    def embedded(self, scores: Floats) -> list[PathWord]:
        """Dictation in which answers are favoured, and marked."""
        self._embedded.restart()
        self._embedded.advance(scores)
        return self._embedded.finish(1).words

    def align(self, words: Sentence, scores: Floats) -> Alignment | None:
        sounds = list(map(self._pronounce, words))
        return align_utterance(self._model.hmm, words, sounds, [scores]) if words and all(sounds) else None

    def costs(self, stretch: Stretch, expectation: Expectation, scorer: Callable[[], Scorer] | None) -> Costs:
        """What may stand in place of the stretch's own words, best first."""
        before, own, after, scores = stretch
        costs = {}
        for words in dict.fromkeys(self._candidates(stretch, expectation)):
            if not expectation.is_wrong(words) and (aligned := self.align((*before, *words, *after), scores)):
                costs[words] = aligned.acoustic_cost + self._prior(words, own, expectation)
                spoken = (
                    is_speech(scores[word.start : word.end]).sum()
                    for word in aligned.words[len(before) :][: len(words)]
                )
                if len(digits_of(words)) in expectation.counts and min(spoken) >= _SHORTEST_DIGIT_FRAMES:
                    costs[words] -= _RIGHT_COUNT * (2 if scorer else 1)
        costs = best_of(costs, len(costs))
        if scorer is None or next(iter(costs), own) == own:
            return costs
        guessed = {words: cost + _EDIT * self._distance(words, own) for words, cost in costs.items()}
        listed = [*best_of(costs, 2), *best_of(guessed, _SCORED), *[own] * (own in costs)]
        heard = whisper_costs(scorer().score((*before, *words, *after) for words in listed))
        joint = {w: costs[w] + _FAMILY_SHARE * heard[*before, *w, *after] for w in listed}
        joint = {words: cost - _HEAD_START * (not self._distance(words, own)) for words, cost in joint.items()}
        return best_of(joint, len(joint))

    def _candidates(self, stretch: Stretch, expectation: Expectation) -> Iterator[Sentence]:
        before, own, after, scores = stretch
        aligned = self.align((*before, *own, *after), scores) if before or after else None
        if aligned:
            first = aligned.words[len(before) - 1].end if before else 0
            scores = scores[first : aligned.words[-len(after)].start if after else None]
        elif before or after:
            return
        found = _sentences(self._search, scores)
        for count in expectation.counts if found else ():
            if 0 < abs(len(digits_of(found[0])) - count) <= 2:
                if count not in self._counted:
                    rule = Builtin("DIGITS", count, count).subgraphs({})[0][0]
                    self._counted[count] = self._new_search(self._compiled(rule))
                found[1:1] = _sentences(self._counted[count], scores)[: _SENTENCES // 2]
        yield from filter(None, [own, *found])
        if self.kind == "email":
            yield from self._with_dots(own)
        for best in found[:2] if own else ():
            yield from crossings(own, best)
            yield from crossings(best, self._one_by_one(own, best))

    def _with_dots(self, own: Sentence) -> Iterator[Sentence]:
        """Whisper often leaves the dot out of "john dot smith", and may join the names."""
        lexicon = self._model.lexicon
        for index, word in enumerate(own[: own.index("at")] if "at" in own else ()):
            if index and "dot" not in own[index - 1 : index + 1]:
                yield (*own[:index], "dot", *own[index:])
            for cut in range(2, len(word) - 1):
                if UNKNOWN not in (lexicon.number(word[:cut]), lexicon.number(word[cut:])):
                    yield (*own[:index], word[:cut], "dot", word[cut:], *own[index + 1 :])

    def _one_by_one(self, own: Sentence, heard: Sentence) -> Sentence:
        """Whisper groups digits as it likes, and may write spelled letters as a word."""
        if self.kind == "digits" and (digits := digits_of(own)):
            return tuple(digit_string(digits)[-(heard.count("oh") > heard.count("zero"))].split())
        if self.kind in ("spelling", "email"):
            known = rule_of(self.kind).words
            return tuple(each for word in own for each in ([word] if word in known else filter(str.isalpha, word)))
        return own

    def _distance(self, words: Sentence, own: Sentence) -> int:
        if self.kind == "digits" and all(word in DIGITS or word in _RARE for word in (*words, *own)):
            return Levenshtein.distance(digits_of(words), digits_of(own))
        return Levenshtein.distance(words, own)

    def _prior(self, words: Sentence, own: Sentence, expectation: Expectation) -> float:
        spans = matches(self.kind, words)
        outside = [word for index, word in enumerate(words) if not any(index in span for span in spans)]
        if not expectation.is_expected:
            return sum(map(self._word_cost, words)) if words == own or not outside else math.inf
        others = sum(_CARRIER_SHARE if word in CARRIERS else 1 for word in outside)
        if self.kind in ("number", "date", "time"):
            others += len(spans[1:])
        elif self.kind == "email" and answers_in("email", words):  # Any word may be part of an address.
            others = 0
        return sum(map(self._word_cost, words)) + _OTHER_WORD * min(others, _MOST_OTHER_WORDS)

    def _word_cost(self, word: str) -> float:
        return WORD_COST + _RARE_WORD * (word in _RARE and self.kind in ("digits", "spelling", "email"))

    def _pronounce(self, word: str) -> list[Pronunciation]:
        try:
            return self._model.pronouncer.pronounce(word)
        except GrammarError:  # Whisper may write a word in another script.
            return []

    def _compiled(self, rule: Subgraph) -> WordGraph:
        return rule.builder.build(self._pronounce)

    def _new_search(self, graph: WordGraph) -> Search:
        return Search(self._model.hmm, graph, _BEAM, _MAX_ACTIVE, wide_lattice=True, is_grammar=True)


def _sentences(search: Search, scores: Floats) -> list[Sentence]:
    search.restart()
    search.advance(scores)
    found = search.finish(_SENTENCES)
    return [tuple(words) for _, words in found.sentences if words and found.complete]
