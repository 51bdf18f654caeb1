"""Searches for a grammar's sentences inside other speech, for which dictation is the filler model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...text.lexicon.lexicon import Lexicon
from ...text.wordgraph import CALL, DICTATION, NEVER, WordGraph
from ...util.arrays import Ints
from ..hmm import Hmm
from .search import PathWord, Search

_MARK = "\x01"
"""Leads the spelling of a grammar's word, to tell it from the same word of the filler."""
_MAX_ACTIVE = 800


@dataclass(frozen=True, eq=False)
class _MarkedGraph(WordGraph):
    def labels(self, lexicon: Lexicon) -> Ints:
        return np.arange(len(self.words), dtype=np.int32) + len(lexicon)


def embedded_search(hmm: Hmm, graph: WordGraph, entry_cost: float, beam: float) -> Search:
    """Any number of the graph's sentences, each for `entry_cost` more, with any speech around them."""
    # State 0 becomes the filler's, and a last one an empty subgraph. A call of that is an arc with no word.
    count = len(graph.final_cost)
    source, nothing = np.repeat(np.arange(count), np.diff(graph.first_arc)), count + 1
    history = graph.arc_history + (graph.arc_word == CALL)
    own = np.stack([source + 1, graph.arc_word, graph.arc_target + 1, history, graph.arc_cost], axis=1)
    own = own[(source > 0) | (graph.arc_word != DICTATION)]
    ends = np.flatnonzero(graph.final_cost[1 : graph.own_states] < NEVER / 2) + 2
    back = np.tile([0, CALL, 0, nothing, 0], (len(ends), 1))
    back[:, 0] = ends
    arcs = np.concatenate([[(0, DICTATION, 0, -1, 0), (0, CALL, 1, nothing, entry_cost)], own, back])
    arcs = arcs[np.argsort(arcs[:, 0], kind="stable")]
    sources, words, targets, histories = np.ascontiguousarray(arcs[:, :4].T, np.int32)
    looped = _MarkedGraph(
        [_MARK + word for word in graph.words],
        np.searchsorted(sources, np.arange(count + 3)).astype(np.int32),
        words,
        targets,
        arcs[:, 4].astype(np.float32),
        histories,
        np.pad(graph.final_cost, 1),
        graph.phones,
        graph.first_phone,
    )
    return Search(hmm, looped, beam, _MAX_ACTIVE)


def is_grammar_word(word: PathWord) -> bool:
    return word.word.startswith(_MARK)


def grammar_words(words: Sequence[PathWord]) -> list[PathWord]:
    """Those of an embedded search's words that are not filler."""
    return [word._replace(word=word.word[1:]) for word in words if is_grammar_word(word)]
