"""The word graph of partial corrections: a part of a grammar's sentence, with words like "no, I said" around it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...contracts.utterance import Sentence
from ...text.grammar.calls import OPEN_END_COST, WORD_COST
from ...text.lexicon.lexicon import join_runs, pack_pronunciations
from ...text.lexicon.pronouncer import Pronouncer
from ...text.wordgraph import CALL, DICTATION, NEVER, WordGraph
from ...util.arrays import Array

_DENIALS = ("", "no", "no no", "sorry", "no sorry", "actually")
_INTRODUCTIONS = ("", "i said", "i meant", "i mean", "make that", "make it")
LEAD_INS = tuple(
    words for each in itertools.product(_DENIALS, _INTRODUCTIONS) if (words := tuple(" ".join(each).split()))
)
_LONGEST_DENIED = 3


def denials_of(earlier: Sentence) -> list[Sentence]:
    """Like "not forty", before or after the fragment."""
    spans = ((first, first + count) for first in range(len(earlier)) for count in range(1, _LONGEST_DENIED + 1))
    return list(dict.fromkeys(("not", *earlier[first:end]) for first, end in spans))


class _Walker:
    """Finds where the words of one sentence lie in a graph. Positions inside a subgraph have no state."""

    def __init__(self, graph: WordGraph, words: Sentence) -> None:
        self._graph, self._numbers = graph, [graph.numbers.get(word, len(graph.words)) for word in words]
        self.sources = np.repeat(np.arange(len(graph.final_cost)), np.diff(graph.first_arc))
        own, calls = self.sources < graph.own_states, graph.arc_word == CALL
        self._moves = [
            (n, n + 1, np.flatnonzero(own & (graph.arc_word == word))) for n, word in enumerate(self._numbers)
        ]
        for start in np.unique(graph.arc_history[calls]).tolist():
            if spans := [(first, end) for first in range(len(words)) for end in self._ends(start, first)]:
                arcs = np.flatnonzero(calls & (graph.arc_history == start))
                self._moves += [(first, end, arcs) for first, end in spans]

    def _ends(self, start: int, first: int) -> Iterator[int]:
        graph, states = self._graph, {start}
        for end, number in enumerate(self._numbers[first:], first + 1):
            spans = [slice(graph.first_arc[state], graph.first_arc[state + 1]) for state in states]
            states = {state for arcs in spans for state in graph.arc_target[arcs][graph.arc_word[arcs] == number]}
            if not states:
                return
            if any(graph.final_cost[state] < NEVER / 2 for state in states):
                yield end

    def after_prefixes(self) -> Array:
        """The states that some beginning of the sentence leads to."""
        reached = np.zeros((len(self._numbers) + 1, self._graph.own_states), bool)
        reached[0, 0] = True
        for first, end, arcs in sorted(self._moves, key=lambda move: move[0]):
            reached[end, self._graph.arc_target[arcs][reached[first, self.sources[arcs]]]] = True
        return np.flatnonzero(reached.any(axis=0))

    def before_suffixes(self) -> Array:
        """The states from which some ending of the sentence leads to a final one."""
        reached = np.zeros((len(self._numbers) + 1, self._graph.own_states), bool)
        reached[-1] = self._graph.final_cost[: self._graph.own_states] < NEVER / 2
        for first, end, arcs in sorted(self._moves, key=lambda move: -move[1]):
            reached[first, self.sources[arcs][reached[end, self._graph.arc_target[arcs]]]] = True
        return np.flatnonzero(reached.any(axis=0))


def fragment_graph(
    graph: WordGraph, pronouncer: Pronouncer, earlier: Sentence, leads: Sequence[Sentence], tails: Sequence[Sentence]
) -> WordGraph:
    """A lead, then what could replace some words of `earlier`, then perhaps a tail. A lead may also stand alone."""
    walker, count = _Walker(graph, earlier), len(graph.final_cost)
    numbers, arcs = dict(graph.numbers), list[tuple[float, ...]]()
    # The grammar's states move up by one. A call of the empty subgraph is an arc with no word.
    nothing, begun, ended = count + 1, count + 2, count + 3
    finals = [NEVER, *[NEVER] * graph.own_states, *graph.final_cost[graph.own_states :].tolist(), 0.0, NEVER, NEVER]
    following: dict[tuple[int, str], int] = {}

    def path(state: int, words: Sentence) -> int:
        for word in words:
            if (state, word) not in following:
                following[state, word] = len(finals)
                finals.append(NEVER)
                arcs.append((state, numbers.setdefault(word, len(numbers)), len(finals) - 1, -1, WORD_COST))
            state = following[state, word]
        return state

    for lead in leads:
        arcs.append((end := path(0, lead), CALL, begun, nothing, 0))
        finals[end] = OPEN_END_COST if lead else NEVER
    for tail in tails:
        finals[path(ended, tail)] = 0.0
    own = np.stack(
        [walker.sources + 1, graph.arc_word, graph.arc_target + 1, graph.arc_history, graph.arc_cost], axis=1
    )
    own[graph.arc_word == CALL, 3] += 1
    own = own[graph.arc_word != DICTATION]
    openings = own[np.isin(own[:, 0], walker.after_prefixes() + 1)]
    openings[:, 0] = begun
    for state in (walker.before_suffixes() + 1).tolist():
        finals[state] = 0.0
        arcs.append((state, CALL, ended, nothing, 0))
    table = np.concatenate([own, np.unique(openings, axis=0), np.array(arcs)])
    table = table[np.argsort(table[:, 0], kind="stable")]
    sources, words, targets, histories = np.ascontiguousarray(table[:, :4].T, np.int32)
    added = list(numbers)[len(graph.words) :]
    phones, first_phone = join_runs([pack_pronunciations(pronouncer.pronounce(word)) for word in added])
    return replace(
        graph,
        words=list(numbers),
        first_arc=np.searchsorted(sources, np.arange(len(finals) + 1)).astype(np.int32),
        arc_word=words,
        arc_target=targets,
        arc_cost=table[:, 4].astype(np.float32),
        arc_history=histories,
        final_cost=np.array(finals, np.float32),
        phones=np.concatenate([graph.phones, phones]),
        first_phone=np.concatenate([graph.first_phone, graph.first_phone[-1] + first_phone[1:]]),
    )
