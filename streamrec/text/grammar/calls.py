"""Calls from a grammar into a subgraph, which is a built-in rule or a list. The search enters one on demand."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ..spoken import shown_form
from ..wordgraph import GraphBuilder
from .budget import check_cancelled
from .jsgf import Place, Word

WORD_COST = 1.5
OPEN_END_COST = 0.7
"""The final cost of a state from which more words could follow. The endpointer waits longer in such a state."""


class Subgraph:
    """A deterministic acceptor of words alone."""

    def __init__(self, builder: GraphBuilder, words: dict[str, Word]) -> None:
        self.builder, self.words = builder, words

    @cached_property
    def _moves(self) -> dict[tuple[int, str], int]:
        return self.builder.moves()

    def ends(self, words: Sequence[str], first: int) -> Iterator[tuple[int, int]]:
        """Where each sentence that begins at word `first` ends, with its final state."""
        state: int | None = 0
        for end in range(first, len(words)):
            if state is None or (state := self._moves.get((state, words[end]))) is None:
                return
            if state in self.builder.final_costs:
                yield end + 1, state


def trie(phrases: Iterable[tuple[Sequence[str], Place, str]]) -> tuple[Subgraph, list[int]]:
    """Each phrase is its words, its place, and the line that gives their columns. Also returns the end states."""
    builder, words, ends, following = GraphBuilder(), dict[str, Word](), list[int](), dict[str, int]()
    sources = set()
    for phrase, place, line in phrases:
        check_cancelled()
        state = 0
        for written in phrase:
            if (word := shown_form(written)) not in words:
                words[word] = Word(written, place._replace(column=line.find(written) + 1) if line else place)
            if (key := f"{state} {word}") not in following:  # Unlike a tuple, a string is not walked by the collector.
                following[key] = builder.new_state()
                builder.add_arc(state, word, following[key], WORD_COST)
                sources.add(state)
            state = following[key]
        ends.append(state)
    builder.final_costs = {state: OPEN_END_COST * (state in sources) for state in ends if state}
    return Subgraph(builder, words), ends


NOTHING = Subgraph(GraphBuilder(), {})
"""The empty sentence: calling it is an epsilon arc."""
NOTHING.builder.final_costs[0] = 0.0


class Match(NamedTuple):
    first: int
    end: int
    value: Any
    written: str
    """A number in digits, or a name as its list spells it."""


class Call(Hashable, Protocol):
    """`lists` are the grammar's `WordList`s by name."""

    def subgraphs(self, lists: Mapping[str, Any]) -> Sequence[tuple[Subgraph, float]]:
        """The subgraphs to search, each with its cost. They may accept more than `matches` does."""

    def matches(self, lists: Mapping[str, Any], words: Sequence[str], first: int) -> Iterator[Match]: ...
