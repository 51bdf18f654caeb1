"""Entropy pruning of back-off n-grams to a size on disk."""

from typing import NamedTuple

import numpy as np

from ...text.lm.ngram import WORD_BITS, Ngrams
from ...util.arrays import Array

_ENTRY_BYTES, _HISTORY_BYTES = 4, 5
"""In the packed form. An n-gram below the highest order is a history as well."""
_ITERATIONS = 10


class _Level(NamedTuple):
    """The n-grams of one order above the first. They are numbered through all orders."""

    span: slice
    history: Array
    suffix: Array
    """The longest shorter n-gram that it ends with."""
    own: Array
    backed_off: Array
    """The probability that it would have if it were pruned."""


def _levels(model: Ngrams) -> list[_Level]:
    starts, levels = np.cumsum([0, *map(len, model.keys)]), []
    for level in range(1, len(model.keys)):
        rows, history = model.rows(level), model.keys[level] >> WORD_BITS
        suffix = rows[:, -1].astype(np.int64)
        for length in range(2, level + 1):
            found = model.find(rows[:, -length:])
            suffix = np.where(found < 0, suffix, starts[length - 1] + found)
        backed_off = model.backoffs[level - 1][history] * model.probability(rows[:, 1:])
        span = slice(starts[level], starts[level + 1])
        levels.append(_Level(span, starts[level - 1] + history, suffix, model.probabilities[level], backed_off))
    return levels


def _history_use(model: Ngrams, levels: list[_Level]) -> Array:
    """How often each history is consulted in text that the model generates, by power iteration.

    The chain rule will not do: Kneser-Ney's lower orders model only what backs off to them.
    """
    unigrams, backoffs = model.probabilities[0], np.concatenate(model.backoffs)
    words, histories = len(unigrams), len(backoffs)
    use = np.pad(unigrams, (0, histories - words))
    for _ in range(_ITERATIONS):
        arrived = np.pad(use[:words] @ backoffs[:words] * unigrams, (0, histories - words))
        for level in levels[:-1]:
            arrived[level.span] += use[level.history] * level.own
            arrived -= np.bincount(level.suffix, use[level.history] * level.backed_off, histories)
        top = levels[-1]
        arrived += np.bincount(top.suffix, use[top.history] * (top.own - top.backed_off), histories)
        use = arrived.clip(1e-15) / arrived.sum()
        for level in reversed(levels[:-1]):
            use += np.bincount(level.suffix, use[level.span] * backoffs[level.span], histories)
    return use


def pruned(model: Ngrams, most_bytes: float) -> Ngrams:
    """Without the n-grams that gain least over backing off, for their bytes. All unigrams stay."""
    counts = [len(keys) for keys in model.keys]
    sizes = np.repeat(np.array([_ENTRY_BYTES + _HISTORY_BYTES] * (len(counts) - 1) + [_ENTRY_BYTES], np.int8), counts)
    if sizes.sum() <= most_bytes:
        return model
    levels, gains = _levels(model), np.full(len(sizes), np.inf)
    use = _history_use(model, levels)
    for span, history, _, own, backed_off in levels:
        gains[span] = use[history] * (own * np.log(own / backed_off) - own + backed_off) / sizes[span]
    for level in reversed(levels):  # A history stays as long as any n-gram after it.
        np.maximum.at(gains, level.history, gains[level.span])
    order = np.argsort(-gains)
    least = gains[order[np.searchsorted(np.cumsum(sizes[order]), most_bytes, "right")]]
    smaller = Ngrams.of(model.probabilities[0])
    for number, level in enumerate(levels, 1):
        kept = gains[level.span] > least
        smaller.add_level(model.rows(number)[kept], level.own[kept])
    return smaller
