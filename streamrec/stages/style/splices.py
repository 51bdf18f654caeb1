"""Where the words of a correction belong in a dictated sentence, judged from the text alone. They are English.

The evidence for each place is weighed by one log-linear model, fitted by `tools/benchmarks/benchmark_splices.py`.
"""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from ...contracts.utterance import Sentence
from ...errors import GrammarError
from ...hybrid.model import Model
from ...text.grammar.values import WEEKDAYS
from ...text.lm.ngram import COST_BITS, COST_STEP
from ...text.numbers import CARDINALS, MONTHS, ORDINALS, SCALES
from ..answers.digits import group_at

_WEIGHTS = {
    "kept words": 8.07,
    "kept rarity": -3.32,
    "insertion": 1.51,
    "deletion": 2.58,
    "other length": -0.32,
    "replaced words": 0.21,
    "likeness": 2.32,
    "close likeness": 10.25,
    "same classes": 1.37,
    "same values": 2.02,
    "loses a value": -1.38,
    "loses other words": -2.43,
    "cuts a number": -7.07,
    "class is elsewhere": -3.12,
    "bare and unlike": -3.71,
    "cuts a class": -1.25,
    "misfit": -3.39,
    "rarest word": 2.23,
    "commonest word": 3.09,
    "other rarity": -0.91,
    "repeats a word": -2.94,
    "bare": 8.83,
    "length": 3.35,
    "rare start": -5.14,
    "no sentence": -2.84,
    "value": -4.0,
    "after I said": 6.03,
    "after no": 6.11,
}
_LONGEST_FRAGMENT, _MOST_EXTRA_WORDS, _LM_CONTEXT, _MOST_WORD_COST = 14, 3, 2, 14.0
_DENIAL = "(?:(?:no|know|now|nope|sorry|actually|wait|oh|um|uh) )*"
_INTRODUCTION = "i said|i meant|i mean|make that|make it|change that to|it should be"
_VAGUE = "it's|it was|(?:i|i've|i'd) (?:said|set|sad|say|met|mint|ment)|i'm (?:at|and)"
"""Mostly introductions as they are misheard."""
_LEAD_IN = re.compile(f"{_DENIAL}(?:({_INTRODUCTION}) |({_VAGUE}) )?")
_REQUESTS = re.compile(
    r"\b(cancel|stop|help|quit|exit|operator|agent|goodbye|bye|repeat|never ?mind|forget it|start over|go back)\b"
    r"|^(yes|yeah|okay|what|pardon|thanks|thank you|hello|wrong|that's wrong)$"
)
"""What is said to a dialogue system, rather than in an answer."""
_CLASSES = {
    word: name
    for name, words in {
        "number": [*CARDINALS, *ORDINALS, *SCALES, "oh"],
        "day": [*WEEKDAYS, "today", "tomorrow", "yesterday", "tonight"],
        "month": MONTHS,
        "part of the day": ["morning", "afternoon", "evening", "night"],
        "unit of time": [unit + s for unit in "minute hour day week month year".split() for s in ("", "s")],
        "currency": [unit + s for unit in "dollar euro pound cent buck".split() for s in ("", "s")],
        "colour": "red orange yellow green blue purple pink brown black white grey gray".split(),
        "size": "small medium large big".split(),
        "direction": "left right up down north south east west".split(),
    }.items()
    for word in words
}


class Said(NamedTuple):
    """A correction, taken apart."""

    fragment: slice
    denied: Sentence
    """The "fifty" of "not fifty"."""
    marking: int
    """0 for a bare fragment, 1 after a word like "no", and 2 with "I said" or a denied word."""


class Splice(NamedTuple):
    replaced: slice
    """Of the earlier sentence."""
    fragment: slice
    """Of the correction."""
    sentence: Sentence
    probability: float
    fit: float
    """The weighed evidence, which tells between transcripts of one correction."""


def parse(words: Sentence, earlier: Sentence) -> Said:
    lead = _LEAD_IN.match(" ".join(words) + " ")
    assert lead
    first, end = lead[0].count(" "), len(words) - (words[-1:] == ("please",))
    if lead[2] and contains(earlier, vague := tuple(lead[2].split())):
        first -= len(vague)
    if "not" in words[first:end] and "not" not in earlier:
        at = words.index("not", first)
        if at > first and contains(earlier, words[at + 1 : end]):
            return Said(slice(first, at), words[at + 1 : end], 2)
        stops = range(end, at + 1, -1) if at == first else ()
        if stop := next((stop for stop in stops if contains(earlier, words[at + 1 : stop])), 0):
            rest = stop + (words[stop : stop + 1] == ("but",))
            return Said(slice(rest + parse(words[rest:], ()).fragment.start, end), words[at + 1 : stop], 2)
    return Said(slice(first, end), (), 2 if lead[1] else int(first > 0))


def is_lead_in(words: Sentence, earlier: Sentence = ()) -> bool:
    """Like "no, I said" or "not fifty", with the fragment still to come."""
    return bool(words) and parse(words, earlier).fragment.start == len(words)


def contains(sentence: Sentence, part: Sentence) -> bool:
    return bool(part) and f" {' '.join(part)} " in f" {' '.join(sentence)} "


class Splicer:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._word, self._sentence_cost = lru_cache(4096)(self._look_up), lru_cache(4096)(self._lm_cost)

    def best(
        self, earlier: Sentence, words: Sentence, names: Collection[str] = (), doubt: float = 0.0
    ) -> Splice | None:
        """`names` are the words that were written with a capital. `doubt` is in nats, against any correction."""
        said = parse(words, earlier)
        if not said.denied and said.marking < 2 and _REQUESTS.search(" ".join(words[said.fragment])):
            return None
        if not (places := dict(self.evidence(earlier, words[said.fragment], said, names))):
            return None
        odds, spans = dict[Sentence, float](), dict[Sentence, slice]()
        for (first, end), evidence in sorted(places.items(), key=lambda place: _score(place[1])):
            sentence = (*earlier[:first], *words[said.fragment], *earlier[end:])
            odds[sentence], spans[sentence] = odds.get(sentence, 0) + math.exp(_score(evidence)), slice(first, end)
        best = max(odds, key=odds.__getitem__)
        other = math.exp(_score(self.other_speech(words[said.fragment], said)) + doubt)
        return (
            Splice(spans[best], said.fragment, best, odds[best] / (sum(odds.values()) + other), math.log(odds[best]))
            if odds[best] > other
            else None
        )

    def sound(self, words: Sequence[str]) -> tuple[int, ...]:
        return tuple(phone for word in words for phone in self._word(word)[2])

    def other_speech(self, fragment: Sentence, said: Said) -> dict[str, float]:
        """The evidence that it is no correction."""
        return {
            ("bare", "after no", "after I said")[said.marking]: 1,
            "length": math.log(len(fragment)),
            "rare start": self._rarity(fragment[0]),
            "no sentence": self._misfit(fragment),
            "value": float(any(word in _CLASSES for word in fragment)),
        }

    def evidence(
        self, earlier: Sentence, fragment: Sentence, said: Said, names: Collection[str]
    ) -> Iterator[tuple[tuple[int, int], dict[str, float]]]:
        """For each stretch of `earlier` that the fragment may replace."""
        all_kinds = {_kind(word, names) for word in earlier}
        inside_numbers = {edge for n in range(len(earlier)) for edge in range(n + 1, group_at(earlier, n)[0])}
        for first, end in itertools.combinations_with_replacement(range(len(earlier) + 1), 2):
            if not 0 < len(fragment) <= _LONGEST_FRAGMENT or abs(end - first - len(fragment)) > _MOST_EXTRA_WORDS:
                continue
            old, new = list(earlier[first:end]), list(fragment)
            if said.denied and not contains(tuple(old), said.denied):
                continue
            start, stop = first, end
            while old and new and old[0] == new[0]:
                old, new, start = old[1:], new[1:], start + 1
            while old and new and old[-1] == new[-1]:
                old, new, stop = old[:-1], new[:-1], stop - 1
            before, after = earlier[max(start - _LM_CONTEXT, 0) : start], earlier[stop : stop + _LM_CONTEXT]
            likeness = Indel.normalized_similarity(self.sound(old), self.sound(new))
            old_kinds, new_kinds = ({_kind(word, names) for word in each} - {None} for each in (old, new))
            edges = [earlier[edge - 1 : edge + 1] for edge in {first, end} if 0 < edge < len(earlier)]
            is_value = bool(new) and all(word in _CLASSES for word in new)
            rarities, new_rarity = [*map(self._rarity, old)] or [0.0], max(map(self._rarity, new), default=0)
            yield (
                (first, end),
                {
                    "kept words": math.sqrt(len(fragment) - len(new)),
                    "kept rarity": max(map(self._rarity, earlier[first:start] + earlier[stop:end]), default=0),
                    "insertion": float(not old),
                    "deletion": float(not new),
                    "other length": abs(len(old) - len(new)),
                    "replaced words": len(old),
                    "likeness": likeness,
                    "close likeness": max(likeness - 0.5, 0),
                    "same classes": float(bool(old_kinds) and old_kinds == new_kinds),
                    "same values": float(bool(old_kinds & new_kinds - {"name"})),
                    "loses a value": float(bool(old_kinds - {"name"}) and not new_kinds - {"name"}) * (1 - likeness),
                    "loses other words": is_value * bool(old_kinds) * sum(word not in _CLASSES for word in old),
                    "cuts a number": len({first, end} & inside_numbers),
                    "class is elsewhere": float(bool((new_kinds - old_kinds - {"name"}) & all_kinds)),
                    "bare and unlike": float(not (said.marking or old_kinds & new_kinds)) * max(0.5 - likeness, 0),
                    "cuts a class": sum(
                        _kind(a, names) is not None and _kind(a, names) == _kind(b, names) for a, b in edges
                    ),
                    "misfit": self._misfit((*before, *new, *after)) - self._misfit((*before, *old, *after)),
                    "rarest word": max(rarities),
                    "commonest word": min(rarities),
                    "other rarity": abs(max(rarities) - new_rarity),
                    "repeats a word": len({*new} & {*before, *after}),
                },
            )

    def _rarity(self, word: str) -> float:
        return self._word(word)[1] / _MOST_WORD_COST

    def _misfit(self, words: Sentence) -> float:
        """What the words cost in this order, less what they cost alone."""
        return (self._sentence_cost(words) - sum(self._word(word)[1] for word in words)) / _MOST_WORD_COST

    def _look_up(self, word: str) -> tuple[int, float, Sequence[int]]:
        number = self._model.lexicon.number(word)
        cost = float(self._model.ngrams.entries[number] & (1 << COST_BITS) - 1) * COST_STEP
        try:
            return number, min(cost, _MOST_WORD_COST), self._model.pronouncer.pronounce(word)[0]
        except GrammarError:
            return number, min(cost, _MOST_WORD_COST), ()

    def _lm_cost(self, words: Sentence) -> float:
        """Without the words that are too rare to have a context."""
        known = np.array([number for number, cost, _ in map(self._word, words) if cost < _MOST_WORD_COST], np.int32)
        found = self._model.ngrams.kernel.best_sentences(known, known + 1, 1) if len(known) else []
        return (found[0][0] if found else 0.0) + _MOST_WORD_COST * (len(words) - len(known))


def _kind(word: str, names: Collection[str]) -> str | None:
    return _CLASSES.get(word) or ("name" if word in names else None)


def _score(evidence: dict[str, float]) -> float:
    return min(sum(_WEIGHTS[name] * value for name, value in evidence.items()), 100)
