"""Ties the contexts of each half phone into states, by greedy likelihood splits."""

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from ..acoustic.context import context_phones
from ..arrays import Array, Ints
from ..language.phones import SILENCE

_MIN_FRAMES = 150
_MIN_VARIANCE = 0.01


def monophone_states(phones: int) -> Ints:
    """One state for each half phone, whatever its context. Silence has one in all: state 0."""
    own, _, half, _ = context_phones(phones)
    return np.where(own == SILENCE, 0, 2 * own - half).astype(np.int32)


def _likelihood(moments: Array) -> Array:
    """Of the frames under their own diagonal Gaussian, from rows of count, sums and sums of squares."""
    count = np.maximum(moments[..., :1], 1)
    mean, square = np.split(moments[..., 1:] / count, 2, axis=-1)
    result: Array = -0.5 * moments[..., 0] * np.log(np.maximum(square - mean**2, _MIN_VARIANCE)).sum(axis=-1)
    return result


def tie_states(moments: Array, phones: int, classes: Sequence[Sequence[int]], states: int) -> Ints:
    """Map each flat context to one of at most `states` states. `moments` has one row for each context."""
    _, neighbour, _, between_words = context_phones(phones)
    neighbour_sets = [*classes, *([phone] for phone in range(phones))]
    questions = np.array([between_words == 1, *(np.isin(neighbour, members) for members in neighbour_sets)])
    table = monophone_states(phones)
    splits: list[tuple[float, int, int]] = []

    def offer_split(state: int) -> None:
        members = table == state
        whole = moments[members].sum(axis=0)
        yes = questions[:, members] @ moments[members]
        gain = _likelihood(yes) + _likelihood(whole - yes) - _likelihood(whole)
        gain[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < _MIN_FRAMES] = 0
        if gain.max() > 0:
            heapq.heappush(splits, (-gain.max(), state, int(gain.argmax())))

    roots = int(table.max()) + 1
    for state in range(1, roots):
        offer_split(state)
    for new_state in itertools.takewhile(lambda _: splits, range(roots, states)):
        _, state, question = heapq.heappop(splits)
        table[(table == state) & questions[question]] = new_state
        offer_split(state)
        offer_split(new_state)
    return table
