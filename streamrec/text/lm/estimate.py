"""Kneser-Ney estimation that prunes as it goes, so that each lower order is fitted to the pruned n-grams."""

import numpy as np

from ...util.arrays import Array, Ints
from .ngram import BOUNDARY, UNKNOWN, Ngrams

_LARGEST_LOG_RATIO = 14


def _run_starts(keys: Array) -> Array:
    return np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]][: len(keys)])


def _count(tokens: Ints, length: int, bits: int) -> tuple[Array, Array]:
    """The distinct n-grams within sentences, each packed into one integer, and their counts."""
    size = max(len(tokens) - length + 1, 0)
    keys, inside = np.zeros(size, np.int64), np.ones(size, bool)
    for position in range(length):
        keys <<= bits
        keys |= tokens[position : position + size]
        if 0 < position < length - 1:
            inside &= tokens[position : position + size] != BOUNDARY
    keys = keys[inside]
    keys.sort()
    starts = _run_starts(keys)
    return keys[starts], np.diff(starts, append=len(keys)).astype(np.float32)


def _history_totals(keys: Array, counts: Array, bits: int) -> Array:
    starts = _run_starts(keys >> bits)
    return (
        np.add.reduceat(counts, starts, dtype=np.float64).astype(np.float32).repeat(np.diff(starts, append=len(keys)))
    )


def _discounted(counts: Array) -> Array:
    """Chen and Goodman's three discounts, held to sane values for tiny texts."""
    seen = np.array([np.count_nonzero(counts == n) + 1 for n in (1, 2, 3, 4)])
    times = np.arange(1, 4)
    discounts = (times - (times + 1) * seen[0] / (seen[0] + 2 * seen[1]) * seen[1:] / seen[:-1]).clip(0.3, times - 0.1)
    result: Array = counts - np.r_[0, discounts].astype(np.float32)[counts.clip(0, 3).astype(np.int8)]
    return result


def _unpacked(keys: Array, length: int, bits: int) -> Ints:
    return (keys[:, None] >> bits * np.arange(length)[::-1] & (1 << bits) - 1).astype(np.int32)


def estimate(tokens: Ints, words: int, order: int, min_gain: float = 0.0) -> Ngrams:
    """`tokens` are sentences with BOUNDARY around each. An n-gram is kept if it adds `min_gain` nats of likelihood."""
    bits = (words - 1).bit_length()
    if bits * order > 63:
        raise ValueError(f"{words} words allow an order of at most {63 // bits}")
    levels = []
    keys, raw = _count(tokens, order, bits)
    counts, prefixes = raw, np.zeros(0, np.int64)
    for length in range(order, 1, -1):
        lower_keys, lower_raw = _count(tokens, length - 1, bits)
        totals, discounted = _history_totals(keys, counts, bits), _discounted(counts)
        needed = np.zeros(len(keys), bool)
        needed[np.searchsorted(keys, prefixes)] = True
        # Drop early the n-grams that can neither be kept nor change a lower count. They are the majority.
        relevant = needed | (counts != raw) | (discounted * _LARGEST_LOG_RATIO >= min_gain)
        keys, raw, counts, totals, discounted, needed = (
            array[relevant] for array in (keys, raw, counts, totals, discounted, needed)
        )
        suffix = np.searchsorted(lower_keys, keys & (1 << bits * (length - 1)) - 1)
        lower_share = (lower_raw / _history_totals(lower_keys, lower_raw, bits))[suffix]
        rows = _unpacked(keys, length, bits)
        gain = discounted * np.log1p(discounted / totals / lower_share)
        kept = needed | (gain >= min_gain) & (rows != UNKNOWN).all(axis=1)
        levels.append((rows[kept], discounted[kept].astype(np.float64) / totals[kept]))
        prefixes = np.unique(keys[kept] >> bits)
        counts = (lower_raw - np.bincount(suffix, raw - np.where(kept, 1, counts), len(lower_keys))).clip(1)
        keys, raw = lower_keys, lower_raw

    unigrams = np.bincount(keys, _discounted(counts), words) / counts.sum(dtype=np.float64)
    model = Ngrams.of(unigrams + (1 - unigrams.sum()) / words)
    for rows, shares in reversed(levels):
        history = model.find(rows[:, :-1])
        model.add_level(rows, shares + (1 - np.bincount(history, shares))[history] * model.probability(rows[:, 1:]))
    return model
