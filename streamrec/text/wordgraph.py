"""The word-level acceptor that the search reads, as flat arrays. An arc is a word, dictation or a call."""

from array import array
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..util.arrays import Array, Floats, Ints
from .lexicon.lexicon import Lexicon, Pronunciation, join_runs, pack_pronunciations
from .lm.ngram import UNKNOWN

DICTATION = -1
CALL = -2
"""An `arc_word` that calls the subgraph which starts at the state `arc_history`."""
NEVER = 1e30


@dataclass(frozen=True, eq=False)
class WordGraph:
    """State 0 starts. Arcs are sorted by source."""

    words: Sequence[str]
    first_arc: Ints
    arc_word: Ints
    arc_target: Ints
    arc_cost: Floats
    arc_history: Ints
    final_cost: Floats
    phones: Array
    first_phone: Ints
    own_states: int = 0
    """The count of the grammar's own states. The later ones belong to subgraphs."""

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    def allows(self, words: Sequence[str]) -> bool:
        """Whether word arcs alone, with no calls or dictation, accept the sentence."""
        states = {0}
        for word in words:
            spans = [slice(self.first_arc[state], self.first_arc[state + 1]) for state in states]
            number = self.numbers.get(word, len(self.words))
            states = {target for arcs in spans for target in self.arc_target[arcs][self.arc_word[arcs] == number]}
        return any(self.final_cost[state] < NEVER / 2 for state in states)

    def labels(self, lexicon: Lexicon) -> Ints:
        """Each word's label in the search: a new one, or the lexicon's if dictation can give the same word.

        With two labels a word would compete with itself, and never get a high confidence.
        """
        own = np.arange(len(self.words), dtype=np.int32) + len(lexicon)
        if DICTATION not in self.arc_word:
            return own
        shared = np.array([lexicon.number(word) for word in self.words], np.int32)
        return np.where(shared == UNKNOWN, own, shared)


class GraphBuilder:
    def __init__(self) -> None:
        self.states = 1
        self.final_costs: dict[int, float] = {}
        self.calls: dict[Hashable, int] = {}
        self._words: dict[str, int] = {}
        # Flat, so that a huge grammar makes no garbage whose collection would pause other streams.
        self._arcs = array("d")

    def new_state(self) -> int:
        self.states += 1
        return self.states - 1

    def add_arc(self, source: int, word: str | None, target: int, cost: float = 0.0, history: int = -1) -> None:
        """A `word` of None is one or more words of dictation. `history` is a word of the n-gram model: dictation
        may then continue after this arc with that word as its context, and reaches `target` when it ends.
        """
        number = DICTATION if word is None else self._words.setdefault(word, len(self._words))
        self._arcs.extend((source, number, target, history, cost))

    def add_call(self, source: int, call: Hashable, target: int, cost: float = 0.0) -> None:
        self._arcs.extend((source, CALL, target, self.calls.setdefault(call, len(self.calls)), cost))

    def moves(self) -> dict[tuple[int, str], int]:
        """The target for each state and word. The graph must be deterministic, with word arcs only."""
        words, arcs = list(self._words), self._table()[:, :3].astype(int).tolist()
        return {(source, words[word]): target for source, word, target in arcs}

    @property
    def has_dictation(self) -> bool:
        return DICTATION in self._table()[:, 1]

    def _table(self) -> Array:
        return np.frombuffer(self._arcs).reshape(-1, 5)

    def with_phrases_in_dictation(self, phrases: Hashable, nothing: Hashable) -> "GraphBuilder":
        """A copy in which the call `phrases` may come anywhere in a stretch of dictation."""
        other, table = GraphBuilder(), self._table()
        other.states, other.final_costs, other.calls = self.states, dict(self.final_costs), dict(self.calls)
        other._words = self._words
        other._arcs.frombytes(table[table[:, 1] != DICTATION].tobytes())
        inside: dict[int, int] = {}
        for source, _, target, _, cost in table[table[:, 1] == DICTATION].tolist():
            if (end := int(target)) not in inside:
                state = inside[end] = other.new_state()
                other.add_arc(state, None, state)
                other.add_call(state, phrases, state)
                other.add_call(state, nothing, end)
                if end in self.final_costs:
                    other.final_costs[state] = self.final_costs[end]
            other.add_arc(int(source), None, inside[end], cost)
            other.add_call(int(source), phrases, inside[end], cost)
        return other

    def build(
        self,
        pronounce: Callable[[str], Sequence[Pronunciation]],
        subgraphs: Callable[[Any], Sequence[tuple["GraphBuilder", float]]] = lambda call: (),
    ) -> WordGraph:
        """Each call becomes an arc into each of its `subgraphs`, which are numbered on from this graph's states."""
        table, words, finals, states = self._table(), self._words, self.final_costs, self.states
        if self.calls:
            words, finals, starts = dict(words), dict(finals), dict[GraphBuilder, int]()
            calls, parts = table[table[:, 1] == CALL], [table[table[:, 1] != CALL]]
            for call, number in self.calls.items():
                for subgraph, cost in subgraphs(call):
                    if subgraph not in starts:
                        starts[subgraph], own = states, subgraph._table() + np.array([states, 0, states, 0, 0])
                        numbers = [words.setdefault(word, len(words)) for word in subgraph._words]
                        own[:, 1] = np.array(numbers)[own[:, 1].astype(int)]
                        finals |= {state + states: final for state, final in subgraph.final_costs.items()}
                        parts.append(own)
                        states += subgraph.states
                    parts.append(calls[calls[:, 3] == number] + np.array([0, 0, 0, starts[subgraph] - number, cost]))
            table = np.concatenate(parts)
        table = table[np.argsort(table[:, 0], kind="stable")]
        source, word, target, history = np.ascontiguousarray(table[:, :4].T, np.int32)
        final_cost = np.full(states, NEVER, np.float32)
        final_cost[list(finals)] = list(finals.values())
        first_arc = np.searchsorted(source, np.arange(states + 1)).astype(np.int32)
        sounds = join_runs([pack_pronunciations(pronounce(spelling)) for spelling in words])
        costs = table[:, 4].astype(np.float32)
        return WordGraph(list(words), first_arc, word, target, costs, history, final_cost, *sounds, self.states)
