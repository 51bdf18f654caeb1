"""A grammar as a finite automaton: made deterministic for the search, and walked with its tags for the slots."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import GrammarError
from ..nonspeech import is_filler
from ..spoken import shown_form, written_words
from ..wordgraph import GraphBuilder
from .budget import Budget, check_cancelled
from .calls import Call, Match
from .jsgf import Place, Tagged, Word
from .yamlfile import typed

MAX_PARTS = 1_000_000
"""Words, brackets and tags, once every rule is written out wherever it is used."""
_BASE_STEPS, _WORK_PER_PART = 400_000, 8
_LARGE_NUMBER_COST = 0.5
START, END = 0, 1
INTENT = "\0"
"""The reserved slot name of a tag whose value is the intent."""

Symbol = str | Call | None
"""A word, a subgraph, or dictation."""


class Span(NamedTuple):
    slot: str
    first: int
    end: int


class Interpretation(NamedTuple):
    """What a sentence means. Positions count its words."""

    intent: str | None = None
    slots: Mapping[str, str] = {}
    values: Mapping[str, Any] = {}
    spans: tuple[Span, ...] = ()
    free: tuple[range, ...] = ()
    """The stretches of dictation."""
    matches: tuple[Match, ...] = ()
    """The stretches that built-in rules and lists matched."""
    written: tuple[str, ...] = ()
    """Each word's written form; empty if the grammar gives none."""
    meaning: tuple[object, ...] = ()
    """A key that is equal for paraphrases. It ignores the words in free slots."""


class _Epsilon(NamedTuple):
    """An epsilon arc. One with a tag marks the start or the end of the words that the tag covers."""

    target: int
    cost: float = 0.0
    tag: Tagged | None = None
    opens: bool = False


def numbered_lines(text: str, source: str) -> Iterator[tuple[str, Place]]:
    """The stripped lines of a network's file, without blank ones and comments."""
    if text.count("\n") > MAX_PARTS:
        raise GrammarError(f"{source} has more than {MAX_PARTS:,} lines. Split it, and switch between the parts.")
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return ((line, Place(source, number, 1)) for number, line in lines if line and not line.startswith("#"))


class Automaton:
    def __init__(self, source: str) -> None:
        self._source = source
        self._word_arcs: list[list[tuple[Symbol, int]]] = [[], []]
        self._epsilons: list[list[_Epsilon]] = [[], []]
        self._fillers: dict[int, tuple[Call, float]] = {}
        self.words: dict[str, Word] = {}

    def new_state(self) -> int:
        check_cancelled()
        if len(self._word_arcs) > 2 * MAX_PARTS:
            raise self._error(f"this has over {MAX_PARTS:,} parts. Split it, and switch between the parts.")
        self._word_arcs.append([])
        self._epsilons.append([])
        return len(self._word_arcs) - 1

    def _error(self, message: str) -> GrammarError:
        return GrammarError(f"{self._source}: {message}")

    def add_word(self, start: int, word: Word, end: int) -> None:
        self.words.setdefault(shown := shown_form(word.written), word)
        self._word_arcs[start].append((shown, end))

    def add_text(self, start: int, text: str, place: Place) -> int:
        """A chain of the text's words. Returns its last state."""
        for word in [] if is_filler(text) else written_words(text):
            self.add_word(start, Word(word, place), start := self.new_state())
        return start

    def add_call(self, start: int, call: Call | None, end: int) -> None:
        """A `call` of None is dictation."""
        self._word_arcs[start].append((call, end))

    def add_filler(self, state: int, call: Call, cost: float) -> None:
        """Words that may be said in this state, and mean nothing."""
        self._fillers[state] = call, cost

    def add_epsilon(
        self, start: int, end: int, cost: float = 0.0, tag: Tagged | None = None, opens: bool = False
    ) -> None:
        self._epsilons[start].append(_Epsilon(end, cost, tag, opens))

    def _epsilon_closure(self, states: frozenset[int]) -> dict[int, float]:
        costs: dict[int, float] = {}
        queue = [(0.0, state) for state in sorted(states)]
        while queue:
            cost, state = heapq.heappop(queue)
            if state not in costs:
                costs[state] = cost
                for arc in self._epsilons[state]:
                    heapq.heappush(queue, (cost + arc.cost, arc.target))
        return costs

    def write(self, graph: GraphBuilder, word_cost: float, open_end_cost: float, large: Call | None = None) -> None:
        """Subset construction over pairs of word and cost, so that phrases that begin alike are searched once.

        `large` is the call that competes with each run of small numbers.
        """
        subsets = [frozenset([START])]
        numbers = {subsets[0]: 0}
        sizes = [1 + len(arcs) + len(others) for arcs, others in zip(self._word_arcs, self._epsilons, strict=True)]
        budget = Budget(_BASE_STEPS + _WORK_PER_PART * sum(sizes))
        for source, subset in enumerate(subsets):
            reached, moves = self._epsilon_closure(subset), defaultdict(set)
            for state, cost in reached.items():
                for word, target in self._word_arcs[state]:
                    moves[word, cost].add(target)
            budget.spend(sum(map(sizes.__getitem__, reached)), self._error)
            words_to: dict[int, list[Symbol]] = defaultdict(list)
            for (word, cost), targets in moves.items():
                if (target_set := frozenset(targets)) not in numbers:
                    numbers[target_set] = graph.new_state()
                    subsets.append(target_set)
                if isinstance(word, str | None):
                    graph.add_arc(source, word, numbers[target_set], cost + word_cost)
                    words_to[numbers[target_set]].append(word)
                else:
                    graph.add_call(source, word, numbers[target_set], cost)
            for target, own in words_to.items():
                if large and len(own) > 10 and _is_run_of_numbers(own):
                    graph.add_call(source, large, target, _LARGE_NUMBER_COST)
            for call, cost in dict.fromkeys(self._fillers[state] for state in reached if state in self._fillers):
                graph.add_call(source, call, source, cost)
            if END in reached:
                graph.final_costs[source] = reached[END] + (open_end_cost if moves else 0)
        if not graph.final_costs.keys() - {0}:
            raise GrammarError(
                f"{self._source} allows no sentence. Give a public rule some words, and every recursion an end."
            )

    def read(self, words: Sequence[str], lists: Mapping[str, Any]) -> Interpretation | None:
        """Interpret a sentence along its cheapest path. None if the grammar does not allow it."""
        # Each entry: cost, tie-breaker, words read, state, whether in dictation, and a linked list of marks.
        queue: list[tuple[float, int, int, int, bool, Any]] = [(0.0, 0, 0, START, False, None)]
        seen, rank = set(), 0
        while queue:
            cost, _, position, state, dictating, trail = heapq.heappop(queue)
            if (position, state) == (len(words), END):
                return _interpretation(trail, words)
            if (position, state, dictating) in seen:
                continue
            seen.add((position, state, dictating))
            moves = [
                (cost + arc.cost, position, arc.target, False, (trail, arc, position) if arc.tag else trail)
                for arc in self._epsilons[state]
            ]
            arcs = [*self._word_arcs[state], *[(None, state)] * dictating] if position < len(words) else []
            for symbol, target in arcs:
                if symbol is None:
                    # Dictation costs a little, so that it takes only the words that nothing else explains.
                    moves.append((cost + 1, position + 1, target, True, (trail, None, position)))
                elif not isinstance(symbol, str):
                    longest_first = reversed(list(symbol.matches(lists, words, position)))
                    moves += [(cost, match.end, target, False, (trail, match, position)) for match in longest_first]
                elif symbol == words[position]:
                    moves.append((cost, position + 1, target, False, trail))
            if state in self._fillers:
                matches = self._fillers[state][0].matches(lists, words, position)
                moves += [(cost + 0.5, match.end, state, False, trail) for match in matches]
            for move in moves:
                heapq.heappush(queue, (move[0], rank := rank + 1, *move[1:]))
        return None


def _is_run_of_numbers(words: Iterable[Symbol]) -> bool:
    numbers = [int(word) for word in words if isinstance(word, str) and re.fullmatch("[0-9]{1,9}", word)]
    return len(numbers) > 10 and max(numbers) <= 100


def _interpretation(trail: Any, words: Sequence[str]) -> Interpretation:
    marks = []
    while trail:
        trail, mark, position = trail
        marks.append((mark, position))
    intent, slots, values = None, dict[str, str](), dict[str, Any]()
    opened, spans, free, matches = list[int](), list[Span](), list[range](), list[Match]()
    matched: dict[str, list[Any]] = {}
    for mark, position in reversed(marks):
        if mark is None:
            free.append(range(free.pop().start if free and free[-1].stop == position else position, position + 1))
        elif isinstance(mark, Match):
            matches.append(mark)
        elif mark.opens:
            opened.append(position)
        else:
            (_, slot, value), first = mark.tag, opened.pop()
            if slot == INTENT:
                intent = value
            elif value is not None or first < position:
                spans.append(Span(slot, first, position))
                slots[slot] = (
                    " ".join([*slots.get(slot, "").split(), *words[first:position]]) if value is None else value
                )
                if value is None and matches and matches[-1][:2] == (first, position):
                    (own := matched.setdefault(slot, [])).append(matches[-1].value)
                    values[slot] = own if len(own) > 1 else own[0]
                else:
                    values[slot] = typed(slots[slot])
    meaning: list[object] = list(words)
    for first, end, value in sorted(
        [*(m[:3] for m in matches), *((r.start, r.stop, None) for r in free)], reverse=True
    ):
        meaning[first:end] = [repr(value)]
    return Interpretation(intent, slots, values, tuple(spans), tuple(free), tuple(matches), (), tuple(meaning))
