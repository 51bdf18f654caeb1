"""What may be said, in the flat form that the search reads: states joined by words and by stretches of dictation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Ints
from .lexicon import Pronunciation, join_runs, pack_pronunciations

DICTATION = -1
"""As an arc's word: one or more words of the n-gram model."""
NEVER = 1e30


class Arc(NamedTuple):
    source: int
    word: int
    target: int
    cost: float = 0.0
    history: int = -1
    """A word of the n-gram model, if dictation goes on after this arc as it would after that word."""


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

    @classmethod
    def build(
        cls,
        words: Sequence[str],
        pronunciations: Sequence[Sequence[Pronunciation]],
        arcs: Sequence[Arc],
        final_costs: Mapping[int, float],
    ) -> "WordGraph":
        table = np.array(arcs, np.float64).reshape(-1, len(Arc._fields))
        table = table[np.argsort(table[:, 0], kind="stable")]
        source, word, target, _, history = np.ascontiguousarray(table.T, np.int32)
        final_cost = np.full(max(source.max(initial=0), target.max(initial=0), *final_costs) + 1, NEVER, np.float32)
        final_cost[list(final_costs)] = list(final_costs.values())
        first_arc = np.searchsorted(source, np.arange(len(final_cost) + 1)).astype(np.int32)
        sounds = join_runs([pack_pronunciations(variants) for variants in pronunciations])
        return cls(words, first_arc, word, target, table[:, 3].astype(np.float32), history, final_cost, *sounds)


FREE_DICTATION = WordGraph.build([], [], [Arc(0, DICTATION, 1)], {1: 0.0})
