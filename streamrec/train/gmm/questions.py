"""Killer's question sets: which letters the context trees may ask about together."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from ...text.lexicon.phones import PHONE_CLASSES, PHONES
from ...util.arrays import Array
from .tree import Classes

_EXHAUSTIVE_CLUSTERS = 9
_LEAST_PHONE_SHARE = 0.3

Cluster = frozenset[int]


def _spread(counts: Array) -> Array:
    """Entropy times frames, summed over a letter's halves. The last two axes are halves and codewords."""
    totals = counts.sum(axis=-1)
    result: Array = (xlogy(totals, totals) - xlogy(counts, counts).sum(axis=-1)).sum(axis=-1)
    return result


def _merging(counts: Array, letters: Cluster) -> Iterator[dict[Cluster, Array]]:
    """The clusters at each step of joining the two closest, the newest last."""
    clusters = {frozenset([letter]): counts[letter] for letter in sorted(letters)}
    yield clusters
    while len(clusters) > 1:
        names, sums = list(clusters), np.array(list(clusters.values()))
        first, second = np.triu_indices(len(names), 1)
        own = _spread(sums)
        closest = (_spread(sums[first] + sums[second]) - own[first] - own[second]).argmin()
        one, other = names[first[closest]], names[second[closest]]
        clusters[one | other] = clusters.pop(one) + clusters.pop(other)
        yield clusters


def bottom_up(counts: Array) -> Classes:
    """All clusters from bottom-up merging. `counts` is by unit, half and codeword of one shared codebook."""
    return [list(clusters)[-1] for clusters in _merging(counts, frozenset(range(1, len(counts))))][1:]


def hybrid(counts: Array, letters: Cluster | None = None) -> Classes:
    """Join until all ways to part the clusters in two can be tried, take the best, and do the same to each part."""
    letters = letters or frozenset(range(1, len(counts)))
    if len(letters) < 3:
        return []
    clusters = next(clusters for clusters in _merging(counts, letters) if len(clusters) <= _EXHAUSTIVE_CLUSTERS)
    sums = np.array(list(clusters.values()))
    sides = np.array([(0, *side) for side in itertools.product((0, 1), repeat=len(sums) - 1)][1:])
    best = sides[(_spread(np.tensordot(sides, sums, 1)) + _spread(np.tensordot(1 - sides, sums, 1))).argmin()]
    one: Cluster = frozenset().union(*itertools.compress(clusters, best))
    return [one, letters - one, *hybrid(counts, one), *hybrid(counts, letters - one)]


def from_phonemes(heard: Array) -> Classes:
    """A letter is in a class of English phones if it often sounds like them. `heard` is by unit and English phone."""
    shares = heard / heard.sum(axis=1, keepdims=True).clip(1e-9)
    in_class = np.array([[phone in members for phone in PHONES] for members in PHONE_CLASSES])
    return [frozenset(np.flatnonzero(row >= _LEAST_PHONE_SHARE).tolist()) for row in in_class @ shares.T]


def with_singletons(classes: Classes, units: int) -> Classes:
    return list(dict.fromkeys([*filter(None, classes), *(frozenset([unit]) for unit in range(units))]))
