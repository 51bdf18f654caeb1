"""How phones become HMM states.

Speech is a chain of diphone arcs, each from the middle of one phone to the middle of the next. An arc has two states:
the second half of the phone it leaves and the first half of the one it enters. Each depends on both phones and on
whether a word ends between them. So cross-word context needs no more than the last phone of the word before.
"""

from functools import cache

import numpy as np

from ...util.arrays import Array


def context_shape(phones: int) -> tuple[int, int, int, int]:
    """Axes of a table of contexts: between words or not, phone left, phone entered, half of the arc."""
    return (2, phones, phones, 2)


def arc_context(phones: int, between_words: bool, left: int, entered: int) -> int:
    """Flat index of an arc's first state in such a table; its second state follows it."""
    return ((between_words * phones + left) * phones + entered) * 2


@cache
def context_phones(phones: int) -> tuple[Array, Array, Array, Array]:
    """For each flat context: its own phone, the neighbour, the half of the arc, and whether a word ends there."""
    between_words, left, entered, half = np.indices(context_shape(phones)).reshape(4, -1)
    return np.where(half, entered, left), np.where(half, left, entered), half, between_words


def state_phones(tied: Array, phones: int) -> Array:
    """The phone of each tied state, given the state of each flat context."""
    result = np.zeros(tied.max() + 1, np.int64)
    result[tied] = context_phones(phones)[0]
    return result
