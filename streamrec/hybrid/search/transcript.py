"""The HMM graph of a known transcript, and its alignment to state scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._kernels.viterbi import best_path
from ...text.lexicon.lexicon import Pronunciation
from ...text.lexicon.phones import SILENCE
from ...util.arrays import Floats, Ints
from ..acoustic.context import arc_context

_START = -1
"""Stands for the beginning of the audio among a node's predecessors."""

_Node = tuple[int, int, list[int]]
"""The middle of a phone: the phone, its word's position, and the states that lead there."""


@dataclass(frozen=True)
class TranscriptGraph:
    """Every way to say the words in order, with an optional pause around each. States come in diphone pairs."""

    context: Ints
    """Each state's flat index in a table of contexts."""
    word: Ints
    """Each state's position in the transcript, or -1 in a pause."""
    first_arc: Ints
    arc_target: Ints
    entry: Floats
    exit: Floats
    garbage: Ints
    """If asked for, a state for other speech before each word and after the last. It is entered through the state
    before it. The caller scores both, since their contexts are only those of silence."""

    def align(self, scores: Floats, column: Ints, beam: float) -> tuple[Ints, float] | None:
        """The state at each frame and the path's score. `column` gives each state's column in `scores`."""
        return best_path(scores, column, self.first_arc, self.arc_target, self.entry, self.exit, beam)


def transcript_graph(
    words: Sequence[Sequence[Pronunciation]],
    phones: int,
    optional: Mapping[int, int] | None = None,
    with_garbage: bool = False,
) -> TranscriptGraph:
    """`words` holds the pronunciations of each word; there is at least one word.

    `optional` maps the start of each run of words that may be skipped to the position after it.
    """
    contexts: list[int] = []
    owners: list[int] = []
    successors: list[list[int]] = []
    starts: list[int] = []
    garbage: list[int] = []

    def enter(phone: int, word: int, origins: list[_Node], between_words: bool) -> _Node:
        arrivals = []
        for left, left_word, leading in origins:
            state = len(contexts)
            context = arc_context(phones, between_words, left, phone)
            contexts.extend((context, context + 1))
            owners.extend((left_word, word))
            successors.extend(([state + 1], []))
            for source in leading:
                if source == _START:
                    starts.append(state + 1)
                else:
                    successors[source].append(state)
            arrivals.append(state + 1)
        return phone, word, arrivals

    def or_garbage(pause: list[int]) -> _Node:
        if with_garbage:
            garbage.extend(enter(SILENCE, -1, [(SILENCE, -1, pause)], True)[2])
        return SILENCE, -1, pause + garbage[-1:]

    ends: list[_Node] = []
    pause = or_garbage([_START])
    skipping: dict[int, tuple[list[_Node], list[int]]] = {}
    for position, pronunciations in enumerate(words):
        if optional and position in optional:
            skipping[optional[position]] = ends, pause[2]
        origins, ends = [*ends, pause], []
        for pronunciation in pronunciations:
            node = enter(pronunciation[0], position, origins, True)
            for phone in pronunciation[1:]:
                node = enter(phone, position, [node], False)
            ends.append(node)
        earlier_ends, earlier_pause = skipping.pop(position + 1, ([], []))
        pause = or_garbage(enter(SILENCE, -1, ends, True)[2])
        ends, pause = ends + earlier_ends, (SILENCE, -1, pause[2] + earlier_pause)

    def either_half(second_halves: list[int]) -> Floats:
        # A recording may begin or end with no silence at all.
        allowed, states = np.full(len(contexts), -np.inf, np.float32), np.setdiff1d(second_halves, [_START])
        allowed[states] = allowed[states - 1] = 0
        return allowed

    return TranscriptGraph(
        np.array(contexts, np.int32),
        np.array(owners, np.int32),
        np.cumsum([0, *map(len, successors)], dtype=np.int32),
        np.array([target for targets in successors for target in targets], np.int32),
        either_half(starts),
        either_half(pause[2]),
        np.array(garbage, np.int32),
    )
