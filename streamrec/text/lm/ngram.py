"""Back-off n-gram models: the exact form that is estimated and mixed, and the packed form that is searched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..._kernels.ngram import NgramKernel
from ...util.arrays import Array, Ints
from ...util.stored import StoredArrays, check, check_offsets

BOUNDARY = 0
"""The word that starts a sentence when it is history, and ends one when it is predicted."""
UNKNOWN = 1
RESERVED = ("<s>", "<unk>")
"""The spellings of BOUNDARY and UNKNOWN, which have no pronunciation."""
MAX_ORDER = 8
WORD_BITS = 21
COST_BITS, COST_STEP, BACKOFF_STEP = 11, 1 / 64, 1 / 16


@dataclass(frozen=True)
class PackedNgrams(StoredArrays):
    """A trie, level by level. Entry w is word w's unigram; an entry's children are the words that follow it."""

    entries: Array
    """The word in the high bits and its cost, in COST_STEP nats, in the low COST_BITS."""
    first_child: Array
    """For each entry below the highest order, and one more."""
    backoff: Array
    """For each entry below the highest order, in BACKOFF_STEP nats."""
    level_ends: Array

    TYPES = ("uint32", "int32", "int8", "int32")

    @property
    def words(self) -> int:
        return int(self.level_ends[0])

    def validate(self) -> None:
        ends = self.level_ends
        check(2 <= len(ends) <= MAX_ORDER and ends[0] > UNKNOWN and ends[-1] == len(self.entries), "its orders")
        check(bool((np.diff(ends) >= 0).all()) and len(self.backoff) == ends[-2], "its orders")
        check_offsets(self.first_child, len(self.backoff), len(self.entries))
        check(np.array_equal(self.first_child[np.r_[0, ends[:-1]]], ends), "its levels")
        check(int(self.entries.max()) >> COST_BITS < self.words, "its words")

    @cached_property
    def kernel(self) -> NgramKernel:
        return NgramKernel(self.entries, self.first_child, self.backoff, self.level_ends)

    def cost(self, history: Sequence[int], word: int) -> float:
        """In nats, of one word after these."""
        cost = 0.0
        for first in range(max(len(history) - len(self.level_ends) + 1, 0), len(history)):
            if (context := self._entry(history[first:])) is not None:
                if (entry := self._entry([*history[first:], word])) is not None:
                    return cost + int(self.entries[entry]) % (1 << COST_BITS) * COST_STEP
                cost += int(self.backoff[context]) * BACKOFF_STEP
        return cost + int(self.entries[word]) % (1 << COST_BITS) * COST_STEP

    def _entry(self, words: Sequence[int]) -> int | None:
        entry = words[0]
        for word in words[1:]:
            first, end = self.first_child[entry : entry + 2].tolist()
            entry = first + int(self.entries[first:end].searchsorted(np.uint32(word << COST_BITS)))
            if entry == end or self.entries[entry] >> COST_BITS != word:
                return None
        return entry

    def unpack(self) -> "Ngrams":
        model, starts = Ngrams(), np.r_[0, self.level_ends]
        parents = np.arange(len(self.backoff)).repeat(np.diff(self.first_child))
        for level, end in enumerate(self.level_ends):
            entries = self.entries[starts[level] : end]
            above = parents[starts[level] - self.words : end - self.words] - starts[level - 1] if level else 0
            model.keys.append(above << WORD_BITS | (entries >> COST_BITS).astype(np.int64))
            model.probabilities.append(np.exp((entries & (1 << COST_BITS) - 1) * -COST_STEP))
            if end <= len(self.backoff):
                model.backoffs.append(np.exp(self.backoff[starts[level] : end] * -BACKOFF_STEP))
        return model


class Ngrams:
    """Level n holds the (n + 1)-grams, sorted by key: the index of their prefix in the level above, then the word."""

    def __init__(self) -> None:
        self.keys: list[Array] = []
        self.probabilities: list[Array] = []
        self.backoffs: list[Array] = []

    @classmethod
    def of(cls, unigrams: Array) -> "Ngrams":
        """With only its first level."""
        model = cls()
        model.add_level(np.arange(len(unigrams), dtype=np.int32)[:, None], unigrams)
        return model

    def renumbered(self, new: Ints, unigrams: Array) -> "Ngrams":
        """Over other `unigrams`. `new` gives each word's number there, or -1 to drop the n-grams that have it."""
        model = Ngrams.of(unigrams)
        for level in range(1, len(self.keys)):
            kept = ((rows := new[self.rows(level)]) >= 0).all(axis=1)
            model.add_level(rows[kept], self.probabilities[level][kept])
        return model

    def add_level(self, rows: Ints, probabilities: Array) -> None:
        """Add the next order, whose prefixes must all be present, and normalize the back-off of the order above."""
        parents = self.find(rows[:, :-1])
        keys = parents << WORD_BITS | rows[:, -1]
        if self.keys:
            left, left_below = (
                1 - np.bincount(parents, taken, len(self.keys[-1]))
                for taken in (probabilities, self.probability(rows[:, 1:]))
            )
            self.backoffs.append(np.maximum(left, 1e-6) / np.maximum(left_below, 1e-6))
        order = np.argsort(keys, kind="stable")
        self.keys.append(keys[order])
        self.probabilities.append(probabilities[order])

    def rows(self, level: int) -> Ints:
        """The words of each n-gram of a level."""
        words = (self.keys[level] & (1 << WORD_BITS) - 1).astype(np.int32)[:, None]
        return np.hstack([self.rows(level - 1)[self.keys[level] >> WORD_BITS], words]) if level else words

    def find(self, rows: Ints) -> Array:
        """Each row's index in its level, or -1."""
        index = np.zeros(len(rows), np.int64)
        for keys, words in zip(self.keys, rows.T, strict=False):
            if not len(keys):
                return np.full(len(rows), -1)
            wanted = index << WORD_BITS | words
            index = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            index[keys[index] != wanted] = -1
        return index

    def probability(self, rows: Ints) -> Array:
        """Of each row's last word after its others."""
        rows = rows[:, -len(self.keys) :]
        level, index = rows.shape[1] - 1, self.find(rows)
        result = np.zeros(len(rows))
        result[index >= 0] = self.probabilities[level][index[index >= 0]]
        if level:
            missing = rows[index < 0]
            weight = np.append(self.backoffs[level - 1], 1)[self.find(missing[:, :-1])]
            result[index < 0] = weight * self.probability(missing[:, 1:])
        return result

    def pack(self) -> PackedNgrams:
        ends = np.cumsum([len(keys) for keys in self.keys], dtype=np.int32)
        costs = -np.log(np.concatenate(self.probabilities).clip(1e-30)) / COST_STEP
        words = np.concatenate(self.keys) & (1 << WORD_BITS) - 1
        children = [
            np.bincount(keys >> WORD_BITS, minlength=len(above))
            for above, keys in zip(self.keys, self.keys[1:], strict=False)
        ]
        return PackedNgrams(
            (words << COST_BITS | costs.round().clip(0, (1 << COST_BITS) - 1).astype(np.int64)).astype(np.uint32),
            np.cumsum(np.concatenate([ends[:1], *children]), dtype=np.int32),
            (-np.log(np.concatenate(self.backoffs)) / BACKOFF_STEP).round().clip(-128, 127).astype(np.int8),
            ends,
        )


def mix(models: Sequence[Ngrams], weights: Sequence[float], words: int, trust_in_history: float = 0.0) -> Ngrams:
    """One model with every n-gram of the given ones, at the weighted mean of their probabilities.

    With `trust_in_history`, a model counts for more after words that it finds likely; 1 is Bayes' rule.
    """
    mixed = Ngrams()
    for level in range(max(len(model.keys) for model in models)):
        rows: Ints = np.arange(words, dtype=np.int32)[:, None]
        if level:
            rows = np.concatenate([model.rows(level) for model in models if level < len(model.keys)])
            rows = rows[np.unique(mixed.find(rows[:, :-1]) << WORD_BITS | rows[:, -1], return_index=True)[1]]
        shares = np.array(weights, float)[:, None]
        if level and trust_in_history:
            histories = mixed.rows(level - 1)
            chances = [prod(m.probability(histories[:, : end + 1]) for end in range(level)) for m in models]
            shares = (shares * np.array(chances) ** trust_in_history)[:, mixed.find(rows[:, :-1])]
        total = sum(share * model.probability(rows) for model, share in zip(models, shares, strict=True))
        mixed.add_level(rows, total / shares.sum(axis=0))
    return mixed
