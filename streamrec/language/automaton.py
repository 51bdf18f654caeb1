"""A JSGF grammar as a finite automaton: made deterministic for the search, and walked with its tags for the slots."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..errors import GrammarError
from .imports import RuleBook
from .jsgf import Choice, Expansion, Place, Reference, Repeat, Series, Tagged, Word
from .text import shown_form
from .wordgraph import GraphBuilder

MAX_PARTS = 1_000_000
"""Words, brackets and tags, once every rule is written out wherever it is used."""
MAX_DEPTH = 200
_MAX_WORK = 300_000
_WORK_PER_PART = 8
_START, _END = 0, 1
_SPECIAL: dict[str, Expansion] = {"NULL": Series(()), "VOID": Choice(())}
_DICTATION = "DICTATION"


class _Jump(NamedTuple):
    """A move with no word. One with a tag opens or closes what the tag covers."""

    target: int
    cost: float = 0.0
    tag: Tagged | None = None
    opens: bool = False


class Automaton:
    def __init__(self, rules: RuleBook, source: str) -> None:
        self._rules, self._source = rules, source
        self._says: list[list[tuple[str | None, int]]] = [[], []]
        self._jumps: list[list[_Jump]] = [[], []]
        self._sizes: dict[tuple[str, str], int] = {}
        self._entered: dict[tuple[str, str], tuple[int, int]] = {}
        self.words: dict[str, Word] = {}
        if not rules.main.public:
            raise Place(source, 1, 1).error("no rule is public. Write `public` before each rule that may be said.")
        public = Choice(tuple((0.0, Reference(name, Place(source, 1, 1))) for name in rules.main.public))
        for rule in rules.main.rules:
            self._size(Reference(rule, Place(source, 1, 1)), set(), 0)
        self._size(public, set(), 0)
        self._add(public, _START, _END, 0)

    def _size(self, node: Expansion, within: set[tuple[str, str]], depth: int) -> int:
        """Counted before anything is written out, so that an explosion is refused at once."""
        if not isinstance(node, Reference):
            return 1 + sum(self._size(part, within, depth + 1) for part in _parts(node))
        if node.name in _SPECIAL or node.name == _DICTATION:
            return 1
        key, expansion = self._rules.find(node)
        if key in within:
            return 1
        if key not in self._sizes:
            self._check_depth(node, depth // 2 * 3)
            self._sizes[key] = self._size(expansion, within | {key}, depth + 1)
        if self._sizes[key] > MAX_PARTS:
            raise node.place.error(
                f"<{node.name}> has over {MAX_PARTS:,} parts when written out. Use it in fewer places."
            )
        return self._sizes[key]

    @staticmethod
    def _check_depth(node: Reference, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise node.place.error(f"<{node.name}> is reached through too many rules and brackets. Flatten them.")

    def _new_state(self) -> int:
        if len(self._says) > 2 * MAX_PARTS:
            raise self._too_large()
        self._says.append([])
        self._jumps.append([])
        return len(self._says) - 1

    def _too_large(self) -> GrammarError:
        return GrammarError(
            f"{self._source} grows too large when expanded. Use fewer optional parts and repeats in a row."
        )

    def _after(self, state: int, cost: float = 0.0, tag: Tagged | None = None) -> int:
        self._jumps[state].append(_Jump(following := self._new_state(), cost, tag, True))
        return following

    def _add(self, node: Expansion, start: int, end: int, depth: int) -> None:
        """Join `start` to `end`. Nothing added leads back to `start` or on from `end`, so both may be shared."""
        if isinstance(node, Word):
            self.words.setdefault(word := shown_form(node.written), node)
            self._says[start].append((word, end))
        elif isinstance(node, Series):
            for item in node.items[:-1]:
                self._add(item, start, start := self._new_state(), depth + 1)
            if node.items:
                self._add(node.items[-1], start, end, depth + 1)
            else:
                self._jumps[start].append(_Jump(end))
        elif isinstance(node, Choice):
            for cost, option in node.options:
                self._add(option, self._after(start, cost) if cost else start, end, depth + 1)
        elif isinstance(node, Repeat):
            first, last = self._after(start), self._new_state()
            self._add(node.item, first, last, depth + 1)
            self._jumps[last] += [_Jump(first), _Jump(end)]
        elif isinstance(node, Tagged):
            self._add(node.item, self._after(start, tag=node), last := self._new_state(), depth + 1)
            self._jumps[last].append(_Jump(end, tag=node))
        else:
            self._add_rule(node, start, end, depth + 1)

    def _add_rule(self, node: Reference, start: int, end: int, depth: int) -> None:
        if node.name == _DICTATION:
            self._says[start].append((None, end))
            return
        if node.name in _SPECIAL:
            self._add(_SPECIAL[node.name], start, end, depth)
            return
        self._check_depth(node, depth)
        key, expansion = self._rules.find(node)
        if key not in self._entered:
            self._entered[key] = self._after(start), end
            self._add(expansion, *self._entered[key], depth)
            del self._entered[key]
        elif self._entered[key][1] == end:
            self._jumps[start].append(_Jump(self._entered[key][0]))
        else:
            raise node.place.error(
                f"<{node.name}> refers to itself with something after it, even if only a tag or repeat. "
                "Put the reference last, or use * or +."
            )

    def _reach(self, states: frozenset[int]) -> dict[int, float]:
        costs: dict[int, float] = {}
        queue = [(0.0, state) for state in sorted(states)]
        while queue:
            cost, state = heapq.heappop(queue)
            if state not in costs:
                costs[state] = cost
                for jump in self._jumps[state]:
                    heapq.heappush(queue, (cost + jump.cost, jump.target))
        return costs

    def write(self, graph: GraphBuilder, word_cost: float, open_end_cost: float) -> None:
        """Subset construction over pairs of word and cost, so that phrases that begin alike are searched once."""
        subsets = [frozenset([_START])]
        numbers = {subsets[0]: 0}
        work_left = _MAX_WORK + _WORK_PER_PART * (len(self._says) + sum(map(len, self._says)))
        for source, subset in enumerate(subsets):
            reached, moves = self._reach(subset), defaultdict(set)
            for state, cost in reached.items():
                work_left -= 1 + len(self._says[state])
                for word, target in self._says[state]:
                    moves[word, cost].add(target)
            if work_left < 0:
                raise self._too_large()
            for (word, cost), targets in moves.items():
                if (target_set := frozenset(targets)) not in numbers:
                    numbers[target_set] = graph.new_state()
                    subsets.append(target_set)
                graph.add_arc(source, word, numbers[target_set], cost + word_cost)
            if _END in reached:
                graph.final_costs[source] = reached[_END] + (open_end_cost if moves else 0)
        if not graph.final_costs.keys() - {0}:
            raise GrammarError(
                f"{self._source} allows no sentence. Give a public rule some words, and every recursion an end."
            )

    def slots(self, words: Sequence[str]) -> dict[str, str] | None:
        """What the tags give for a sentence, by its cheapest reading; None if the grammar does not allow it."""
        # A path is its cost, its rank among equals, words read, state, whether it is dictating, and its tags, linked.
        queue: list[tuple[float, int, int, int, bool, Any]] = [(0.0, 0, 0, _START, False, None)]
        seen, rank = set(), 0
        while queue:
            cost, _, position, state, dictating, trail = heapq.heappop(queue)
            if (position, state) == (len(words), _END):
                return _read_tags(trail, words)
            if (position, state, dictating) in seen:
                continue
            seen.add((position, state, dictating))
            moves = [
                (cost + jump.cost, position, jump.target, False, (trail, jump, position) if jump.tag else trail)
                for jump in self._jumps[state]
            ]
            if position < len(words):
                # Dictation costs a little, so that it takes only the words that nothing else explains.
                moves += [
                    (cost + (word is None), position + 1, target, word is None, trail)
                    for word, target in (*self._says[state], *[(None, state)] * dictating)
                    if word is None or word == words[position]
                ]
            for move in moves:
                heapq.heappush(queue, (move[0], rank := rank + 1, *move[1:]))
        return None


def _parts(node: Expansion) -> Sequence[Expansion]:
    if isinstance(node, Choice):
        return [option for _, option in node.options]
    return node.items if isinstance(node, Series) else [node.item] if isinstance(node, Repeat | Tagged) else []


def _read_tags(trail: Any, words: Sequence[str]) -> dict[str, str]:
    marks = []
    while trail:
        trail, jump, position = trail
        marks.append((jump, position))
    slots: dict[str, str] = {}
    opened = []
    for jump, position in reversed(marks):
        if jump.opens:
            opened.append(position)
            continue
        covered = words[opened.pop() : position]
        if jump.tag.value is not None:
            slots[jump.tag.slot] = jump.tag.value
        elif covered:
            slots[jump.tag.slot] = " ".join([*slots.get(jump.tag.slot, "").split(), *covered])
    return slots
