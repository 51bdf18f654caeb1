"""A grammar's automaton, walked lazily letter by letter, for a recognizer that writes text.

Case, spaces and punctuation are left out of a spelling, so "Wohnzimmer-Licht" spells "wohnzimmer licht". Letters are
bytes of UTF-8, since a recognizer's piece of text may end inside a character.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..numbers import CARDINALS
from ..wordgraph import CALL, DICTATION, GraphBuilder
from ..writing import writing_of
from .builtin import Builtin, LargeNumber
from .calls import OPEN_END_COST, WORD_COST, Call
from .grammar import Grammar

_WORD_COST, _VARIANT_COST = 0.02, 0.3
"""Of two parses of the same letters, the one with fewer words, and with their own accents, wins."""
_SLOT_COST, _SLOT_LETTER_COST = 2.0, 0.3
"""A free slot fits any text, so it must cost more than a listed name that is spelled unusually."""
_DECIMAL = re.compile(r"-?\d+[.,]\d{1,2}", re.ASCII)
_NUMERAL = re.compile(r"-?\d+(?:[.,:]\d+)*", re.ASCII)
_LONGEST_NUMERAL = 24
_SIGNS = "%&#@"
_BEFORE_NUMERALS = b"0123456789" + _SIGNS.encode() + "\xb0$\u20ac".encode()


class _Letters(dict[int, str]):
    """For `str.translate`."""

    def __missing__(self, code: int) -> str:
        character, kind = chr(code), unicodedata.category(chr(code))
        is_said = (kind[0] in "LMNS" or kind == "Cs" or character in _SIGNS) and character not in "`\xb4\u02bc"
        self[code] = character.replace("\u0130", "i").casefold() if is_said else ""
        return self[code]


_LETTERS = _Letters()


def letters(text: str | bytes) -> bytes:
    text = text if isinstance(text, str) else text.decode(errors="surrogateescape")
    return text.translate(_LETTERS).encode(errors="surrogateescape")


def numerals(text: str) -> set[str]:
    return {numeral.replace(",", ".") for numeral in _NUMERAL.findall(text)}


def _digits(numeral: str) -> bytes:
    """Unlike other punctuation, a sign and a decimal mark change the meaning."""
    if _DECIMAL.fullmatch(numeral):
        return numeral.replace(",", ".").encode()
    return b"-" * numeral.startswith("-") + letters(numeral)


@cache
def _number_rules(language: str) -> Any:
    from unicode_rbnf import RbnfEngine  # Home Assistant reads numbers with it too.

    return RbnfEngine.for_language(language) if language in RbnfEngine.get_supported_languages() else None


@lru_cache(1 << 14)
def _numeral_spellings(numeral: str, language: str) -> frozenset[bytes]:
    """In digits, and in words with every gender and case."""
    said = [" ".join(words) for words in writing_of([language]).readings(numeral)]
    if _DECIMAL.fullmatch(numeral) and language != "en":
        del said[1:]  # Digit by digit, it would lose its mark.
    if language == "en" and numeral.isdigit():  # Also as a code is said, and without "and".
        names = list(CARDINALS)
        said += [" ".join(names[int(digit)] for digit in numeral).replace("zero", zero) for zero in ("zero", "oh")]
    elif (rules := _number_rules(language)) and re.fullmatch(r"-?(0|[1-9]\d{0,8})([.,]\d)?", numeral):
        with suppress(Exception):  # Each language's rules fail in a way of their own.
            said += rules.format_number(numeral.replace(",", ".")).text_by_ruleset.values()
    return frozenset(filter(None, [_digits(numeral), *map(letters, said)]))


def _spellings(word: str, language: str) -> dict[bytes, float]:
    if _NUMERAL.fullmatch(word):
        return dict.fromkeys(_numeral_spellings(word, language), 0.0)
    plain = "".join(part for part in unicodedata.normalize("NFD", word) if unicodedata.category(part) != "Mn")
    others = [letters(unicodedata.normalize("NFC", plain))]
    if not word.isascii():  # A character that is split over two pieces keeps its case.
        others += [re.sub("['-]", "", form).encode(errors="ignore") for form in (word, word.capitalize())]
    if not word.isalpha():
        others += [letters(" ".join(words)) for words in writing_of([language]).readings(word)]
    if word in CARDINALS and language != "en":  # Of a built-in rule.
        others += _numeral_spellings(str(CARDINALS[word]), language)
    found = dict.fromkeys(others, _VARIANT_COST) | {letters(word): 0.0}
    return {spelling: cost for spelling, cost in found.items() if spelling}


class _Arc(NamedTuple):
    word: str
    target: int
    cost: float


class _Node:
    """Of the trie of the words that leave one state. It grows only where it is walked."""

    def __init__(self, rests: Sequence[tuple[bytes, _Arc]]) -> None:
        self._rests, self.ends = rests, [arc for rest, arc in rests if not rest]

    @cached_property
    def children(self) -> dict[int, "_Node"]:
        following: dict[int, list[tuple[bytes, _Arc]]] = {}
        for rest, arc in self._rests:
            if rest:
                following.setdefault(rest[0], []).append((rest[1:], arc))
        return {letter: _Node(rests) for letter, rests in following.items()}


class _State(NamedTuple):
    root: _Node
    calls: list[tuple[Call, int, float]]
    slots: list[tuple[int, float]]
    final_cost: float | None
    is_open: bool


class _Graph:
    def __init__(self, builder: GraphBuilder, language: str) -> None:
        table = builder._table()
        self._table, self._finals = table[np.argsort(table[:, 0], kind="stable")], builder.final_costs
        self._firsts = np.searchsorted(self._table[:, 0], np.arange(builder.states + 1))
        self._words, self._calls, self._language = list(builder._words), list[Any](builder.calls), language
        self._states: dict[int, _State] = {}
        self._spellings: dict[str, dict[bytes, float]] = {}

    def __getitem__(self, number: int) -> _State:
        if number not in self._states:
            rests, calls, slots = [], [], []
            arcs = self._table[self._firsts[number] : self._firsts[number + 1]].tolist()
            for _, kind, target, call, cost in arcs:
                if kind == DICTATION:
                    slots.append((int(target), cost - WORD_COST + _SLOT_COST))
                elif kind != CALL:
                    if (word := self._words[int(kind)]) not in self._spellings:
                        self._spellings[word] = _spellings(word, self._language)
                    for spelling, more in self._spellings[word].items():
                        rests.append((spelling, _Arc(word, int(target), cost - WORD_COST + _WORD_COST + more)))
                elif not isinstance(self._calls[int(call)], LargeNumber):
                    calls.append((self._calls[int(call)], int(target), cost))
            final = max(self._finals[number] - OPEN_END_COST, 0.0) if number in self._finals else None
            self._states[number] = _State(_Node(rests), calls, slots, final, bool(self._finals.get(number)))
        return self._states[number]


_graphs = WeakKeyDictionary[GraphBuilder, dict[str, _Graph]]()


def _graph(builder: GraphBuilder, language: str) -> _Graph:
    if language not in (own := _graphs.setdefault(builder, {})):
        own[language] = _Graph(builder, language)
    return own[language]


class Spelled(NamedTuple):
    word: str | None
    """None for a free slot."""
    end: int
    """So many `letters` of the text had been written."""


_Trail = tuple[Spelled, ...]
_Place = tuple[_Node, _Graph, int]
"""In a state's trie. Inside a subgraph, the last is the state to return to, and else -1."""
_Threads = dict[_Place, tuple[float, _Trail]]


class Parse(NamedTuple):
    words: _Trail
    cost: float
    is_open: bool
    """Whether more words could follow."""


class Speller:
    """For one search at a time. What it builds of the automaton is shared."""

    def __init__(self, grammar: Grammar, language: str) -> None:
        self.language, self.main = language, _graph(grammar._builder, language)
        self._called: Callable[[Call], list[tuple[_Graph, float]]] = cache(
            lambda call: [(_graph(part.builder, language), cost) for part, cost in call.subgraphs(grammar._lists)]
        )
        self.has_builtin_rules = any(isinstance(call, Builtin) for call in grammar._calls)
        self.roots: dict[_Node, _State] = {}
        """The states of the main graph that have been reached."""

    def start(self) -> "Prefix":
        self.arrive(threads := dict[_Place, Any](), self.main, 0, -1, 0.0, ())
        return Prefix(self, threads, 0)

    def arrive(self, threads: _Threads, graph: _Graph, number: int, back: int, cost: float, trail: _Trail) -> None:
        state = graph[number]
        if not _improves(threads, (state.root, graph, back), cost, trail):
            return
        if back < 0:
            self.roots[state.root] = state
        elif state.final_cost is not None:
            self.arrive(threads, self.main, back, -1, cost + state.final_cost, trail)
        for call, target, more in state.calls:
            for called, extra in self._called(call):
                _improves(threads, (called[0].root, called, target), cost + more + extra, trail)

    def walk(self, threads: _Threads, spelling: bytes, end: int) -> _Threads:
        """`end` is the count of written letters after the spelling."""
        for letter in spelling:
            before, threads = threads, {}
            for (node, graph, back), (cost, trail) in before.items():
                if child := node.children.get(letter):
                    if child.children:
                        _improves(threads, (child, graph, back), cost, trail)
                    for word, target, more in child.ends:
                        self.arrive(threads, graph, target, back, cost + more, (*trail, Spelled(word, end)))
            if not threads:
                break
        return threads


def _improves(threads: _Threads, place: _Place, cost: float, trail: _Trail) -> bool:
    if is_better := place not in threads or cost < threads[place][0]:
        threads[place] = cost, trail
    return is_better


class Prefix:
    """The start of a text, with every way in which the grammar can parse it."""

    def __init__(self, speller: Speller, threads: _Threads, length: int) -> None:
        self._speller, self._threads, self.length = speller, threads, length
        self._numeral: tuple[Prefix, str] | None = None
        """One that the next piece may continue, and the text before it."""
        self._slots: dict[int, tuple[float, _Trail]] = {}
        """The free slots that the text ends in, by the state after each."""
        self._next: dict[bytes, Prefix | None] = {}
        self._spelled: dict[int, Prefix | None] = {}

    @cached_property
    def cost(self) -> float:
        """In nats, of the cheapest parse: the grammar's weights, skip words and free slots."""
        return min(cost for cost, _ in self._threads.values())

    @property
    def is_in_slot(self) -> bool:
        return bool(self._slots)

    @cached_property
    def first_letters(self) -> list[int]:
        """With which the next piece's `letters` may begin."""
        return [*{letter for node, _, _ in self._threads for letter in node.children}, *_BEFORE_NUMERALS]

    @cached_property
    def parses(self) -> list[Parse]:
        """If the text ended here."""
        ends = ((state, cost, trail) for state, cost, trail in self._states() if trail)
        return [
            Parse(trail, cost + state.final_cost, state.is_open or self.is_in_slot or self._is_in_a_call(trail))
            for state, cost, trail in ends
            if state.final_cost is not None
        ]

    def step(self, piece: bytes) -> "Prefix | None":
        """After a piece of text that spells the grammar's own words. None if it cannot come next."""
        if piece not in self._next:
            self._next[piece] = self._step(piece)
        return self._next[piece]

    def dictate(self, piece: bytes, starts_word: bool) -> "Prefix | None":
        """After a piece of text in a free slot. None if no slot is open, or can begin."""
        slots, count, threads = dict(self._slots), len(letters(piece)), dict[_Place, Any]()
        for state, cost, trail in self._states() if starts_word else ():
            for target, more in state.slots:
                if target not in slots or cost + more < slots[target][0]:
                    slots[target] = cost + more, trail
        if not (slots and count):
            return None
        after, speller = Prefix(self._speller, threads, self.length + count), self._speller
        after._slots = {target: (cost + count * _SLOT_LETTER_COST, trail) for target, (cost, trail) in slots.items()}
        for target, (cost, trail) in after._slots.items():
            speller.arrive(threads, speller.main, target, -1, cost, (*trail, Spelled(None, after.length)))
        return after

    def _states(self) -> Iterator[tuple[_State, float, _Trail]]:
        roots = self._speller.roots
        return ((roots[node], *own) for (node, _, _), own in self._threads.items() if node in roots)

    def _is_in_a_call(self, trail: _Trail) -> bool:
        """Whether the last words may be the start of a longer name or number."""
        inside = ((node, graph, own) for (node, graph, back), (_, own) in self._threads.items() if back >= 0)
        return any(own == trail and node.children and node is not graph[0].root for node, graph, own in inside)

    def _step(self, piece: bytes) -> "Prefix | None":
        text, spelling, language = piece.decode(errors="replace"), letters(piece), self._speller.language
        before, numeral = self._numeral if self._numeral and not text[:1].isspace() else (self, "")
        if not _NUMERAL.fullmatch(numeral := numeral + text.lstrip()) and _NUMERAL.fullmatch(text.lstrip()):
            before, numeral = self, text.lstrip()
        if _NUMERAL.fullmatch(numeral) and len(numeral) <= _LONGEST_NUMERAL:
            ways = _numeral_spellings(numeral, language)
            if self._speller.has_builtin_rules:  # They have English words in any language.
                ways |= _numeral_spellings(numeral.replace(",", "."), "en")
            if after := before.step_as(ways, self.length + len(spelling)):
                after._numeral = before, numeral
            return after
        if not spelling:
            may_go_on = _NUMERAL.fullmatch(f"{numeral}0") and (numeral != "-" or piece != b"-" or not self.length)
            if not (may_go_on or self._numeral):
                return self
            after = Prefix(self._speller, self._threads, self.length)
            after._slots, after._numeral = self._slots, (before, numeral) if may_go_on else None
            return after
        if spelling[0] in _BEFORE_NUMERALS and "\ufffd" not in text and not spelling.decode().isalnum():  # A sign.
            said = letters(" ".join(writing_of([language]).words(f"2{text.strip()}")[1:]))
            return self.step_as({spelling, said} - {b""}, self.length + len(spelling))
        prefix: Prefix | None = self
        for letter in spelling:
            prefix = prefix and prefix._letter(letter)
        return prefix

    def _letter(self, letter: int) -> "Prefix | None":
        if letter not in self._spelled:
            threads = self._speller.walk(self._threads, bytes([letter]), self.length + 1)
            self._spelled[letter] = Prefix(self._speller, threads, self.length + 1) if threads else None
        return self._spelled[letter]

    def step_as(self, spellings: Iterable[bytes], end: int) -> "Prefix | None":
        """After a piece that stands for any of these spellings, and with which the text has `end` letters."""
        threads: _Threads = {}
        for spelling in sorted(spellings):
            for place, (cost, trail) in self._speller.walk(self._threads, spelling, end).items():
                _improves(threads, place, cost, trail)
        return Prefix(self._speller, threads, end) if threads else None
