"""Expands sentence templates, as `hassil` parses them, into a minimal acyclic automaton.

It is built from the end of each template, and equal states are shared at once, so it stays small throughout.
Writing out Home Assistant's templates first and determinizing them afterwards takes seconds.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from hassil import expression as hassil
from hassil.parse_expression import parse_sentence
from hassil.parser import ParseError

from ..spoken import shown_form, written_words
from .automaton import Symbol
from .budget import BASE_WORK, Budget
from .jsgf import Place, Word

END = 0
_MAX_WORDINGS, _MAX_CHARACTERS, _MAX_PERMUTED = 1000, 5000, 8

_Tails = frozenset[tuple[str, int]]
"""The continuations from a point in a template: pairs of a word's ending, as in light[s], and the next state."""


class State(NamedTuple):
    is_final: bool
    arcs: dict[Symbol, int]


class Scope(NamedTuple):
    rules: Mapping[str, hassil.Sentence]
    symbol_of: Callable[[hassil.ListReference, Place], Symbol]


def parsed(template: object, place: Place, budget: Budget) -> hassil.Sentence:
    if not isinstance(template, str) or len(template) > _MAX_CHARACTERS:
        raise place.error(f"a template is text of up to {_MAX_CHARACTERS:,} characters. Put it in quotes, or split it.")
    budget.spend(len(template) * (1 + len(template) // 1000), place.error)
    try:
        return parse_sentence(template, keep_text=True)
    except (ParseError, AssertionError, RecursionError) as cause:
        raise place.error(f"{template[:60]!r} is not a template. Close each ( [ < and {{ that it opens.") from cause


class Expander:
    def __init__(self, budget: Budget) -> None:
        self.states = [State(True, {})]
        self.words: dict[str, Word] = {}
        self._numbers: dict[tuple[bool, frozenset[tuple[Symbol, int]]], int] = {}
        self._unions: dict[frozenset[int], int] = {}
        self._split: dict[str, list[str]] = {}
        self._within: list[str] = []
        self._budget = budget

    def expand(self, sentence: hassil.Sentence, scope: Scope, place: Place) -> int:
        """Add the template's sentences, and return their start state."""
        self._scope, self._place, whole = scope, place, self._budget
        # However long the file is, one template gets no more than a short file would.
        self._budget = Budget(allowed := min(whole.left, BASE_WORK))
        try:
            return self._at_word_start(self._before(sentence.expression, frozenset([("", END)])))
        except RecursionError as cause:
            raise place.error("this template is too long, or nested too deep. Split it.") from cause
        finally:
            whole.left -= allowed - self._budget.left
            self._budget = whole
            del self._scope  # It refers back to the expander, whose states would then wait for the collector.

    def union(self, states: Iterable[int]) -> int:
        if len(members := frozenset(states)) == 1:
            return next(iter(members))
        if members not in self._unions:
            targets: dict[Symbol, list[int]] = {}
            for member in members:
                self._spend(len(self.states[member].arcs))
                for symbol, target in self.states[member].arcs.items():
                    targets.setdefault(symbol, []).append(target)
            arcs = {symbol: each[0] if len(each) == 1 else self.union(each) for symbol, each in targets.items()}
            self._unions[members] = self._state(any(self.states[member].is_final for member in members), arcs)
        return self._unions[members]

    def _spend(self, work: int) -> None:
        self._budget.spend(work, self._place.error)

    def _state(self, is_final: bool, arcs: dict[Symbol, int]) -> int:
        number = self._numbers.setdefault((is_final, frozenset(arcs.items())), len(self.states))
        if number == len(self.states):
            self._spend(1)
            self.states.append(State(is_final, arcs))
        return number

    def _at_word_start(self, tails: _Tails) -> int:
        starts = []
        for text, state in tails:
            if text not in self._split:
                self._spend(1 + len(text) // 16)
                written = written_words(text)
                self._split[text] = list(map(shown_form, written))
                for word, own in zip(self._split[text], written, strict=True):
                    self.words.setdefault(word, Word(own, self._place))
            for word in reversed(self._split[text]):
                state = self._state(False, {word: state})
            starts.append(state)
        return self.union(starts)

    def _before(self, node: hassil.Expression, tails: _Tails) -> _Tails:
        self._spend(len(tails))
        if isinstance(node, hassil.TextChunk):
            *whole, last = re.split(r"\s+", node.original_text)
            if last:
                self._spend(sum(len(last) + len(text) for text, _ in tails) // 16)
                tails = frozenset((last + text, state) for text, state in tails)
            for word in reversed(whole):
                tails = frozenset([(word, self._at_word_start(tails))])
            return tails
        if isinstance(node, hassil.Sequence):
            for item in reversed(node.items):
                tails = self._before(item, tails)
            return tails
        if isinstance(node, hassil.Alternative):
            return frozenset().union(*(self._before(item, tails) for item in node.items))
        if isinstance(node, hassil.Permutation):
            return self._before_any_order(node.items, tails)
        if isinstance(node, hassil.ListReference):
            symbol = self._scope.symbol_of(node, self._place)
            return frozenset([("", self._state(False, {symbol: self._at_word_start(tails)}))])
        assert isinstance(node, hassil.RuleReference)
        if (name := node.rule_name) not in self._scope.rules:
            raise self._place.error(f"<{name}> is not defined. Add it to expansion_rules, or correct its spelling.")
        if name in self._within:
            raise self._place.error(f"<{name}> refers to itself, which a template cannot do. Write it out.")
        self._within.append(name)
        tails = self._before(self._scope.rules[name].expression, tails)
        self._within.pop()
        return tails

    def _before_any_order(self, items: list[hassil.Expression], tails: _Tails) -> _Tails:
        """Each subset of the items is expanded once, and not each order."""
        if len(items) > _MAX_PERMUTED:
            raise self._place.error(f"(a;b) grows too large with over {_MAX_PERMUTED} parts. Fix the order of some.")
        found = [tails]  # Indexed by the subset's bits.
        for subset in range(1, 1 << len(items)):
            each = (self._before(item, found[subset ^ 1 << n]) for n, item in enumerate(items) if subset >> n & 1)
            found.append(frozenset().union(*each))
        return found[-1]


def wordings_of(template: str, place: Place, rules: Mapping[str, hassil.Sentence], budget: Budget) -> list[str]:
    """Every way to say a list's item."""

    def refuse(reference: hassil.ListReference, place: Place) -> Symbol:
        raise place.error(f"an item cannot hold the list {{{reference.list_name}}}. Write it out.")

    expander, found = Expander(budget), list[str]()
    pending = [("", expander.expand(parsed(template, place, budget), Scope(rules, refuse), place))]
    while pending and len(found) <= _MAX_WORDINGS:
        text, state = pending.pop()
        is_final, arcs = expander.states[state]
        budget.spend(len(arcs) * (1 + len(text) // 64), place.error)
        found += [text[1:]] if is_final and text else []
        pending += [(f"{text} {expander.words[w].written}", arcs[w]) for w in sorted(map(str, arcs), reverse=True)]
    if not 0 < len(found) <= _MAX_WORDINGS:
        raise place.error(f"an item has 1 to {_MAX_WORDINGS:,} wordings. Give it words, and fewer optional parts.")
    return found
