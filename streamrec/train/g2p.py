"""Learns spelling from a lexicon: EM pairs each letter with up to two phones, and an n-gram model orders the pairs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..text.lexicon.g2p import G2P, Graphones
from ..text.lexicon.lexicon import Pronunciation
from ..text.lm.estimate import estimate
from ..text.lm.ngram import BOUNDARY, RESERVED
from ..util.arrays import Array

_ORDER, _MOST_GRAPHONES = 7, 510
_MIN_GAIN = 0.45
_PASSES = 8
# Left alone, EM favours silent letters beside double phones.
_PREFERENCE = (0.5, 1.0, 0.1)


class _Group:
    """Entries of one length in letters and in phones, which can be aligned all at once."""

    def __init__(self, letters: Array, sounds: Array, phones: int) -> None:
        self._size, self._letters = letters.shape
        self._sounds = sounds.shape[1]
        base = letters[:, :, None] * phones * phones
        # codes[n][entry, letter, j] is the graphone that pairs the letter with the n phones from j on.
        self._codes = [
            base + np.zeros(self._sounds + 1, np.int64),
            base + sounds[:, None] * phones,
            base + (sounds[:, :-1] * phones + sounds[:, 1:])[:, None],
        ]

    def _to_end(self, weights: list[Array], combine: np.ufunc) -> Array:
        rest = np.zeros((self._size, self._letters + 1, self._sounds + 1))
        rest[:, -1, -1] = 1
        for i in reversed(range(self._letters)):
            for n, weight in enumerate(weights):
                here = rest[:, i, : weight.shape[2]]
                combine(here, weight[:, i] * rest[:, i + 1, n:], out=here)
        return rest

    def _weights(self, chances: Array) -> list[Array]:
        return [chances[codes] * preference for codes, preference in zip(self._codes, _PREFERENCE, strict=True)]

    def expected_counts(self, chances: Array) -> Array:
        weights = self._weights(chances)
        rest = self._to_end(weights, np.add)
        reach = np.zeros_like(rest)
        reach[:, 0, 0] = 1 / (rest[:, 0, 0] + 1e-250)
        for i in range(self._letters):
            for n, weight in enumerate(weights):
                reach[:, i + 1, n:] += reach[:, i, : weight.shape[2]] * weight[:, i]
        counts = np.zeros(len(chances))
        for n, (codes, weight) in enumerate(zip(self._codes, weights, strict=True)):
            shares = reach[:, :-1, : weight.shape[2]] * weight * rest[:, 1:, n:]
            counts += np.bincount(codes.ravel(), shares.ravel(), len(chances))
        return counts

    def best_graphones(self, chances: Array) -> list[list[int]]:
        weights = self._weights(chances)
        rest = self._to_end(weights, np.maximum)
        entry, position = np.arange(self._size), np.zeros(self._size, np.int64)
        chosen = np.zeros((self._size, self._letters), np.int64)
        for i in range(self._letters):
            best, taken = np.zeros(self._size), np.zeros(self._size, np.int64)
            for n, weight in enumerate(weights):
                fits = entry[position < weight.shape[2]]
                value = weight[fits, i, position[fits]] * rest[fits, i + 1, position[fits] + n]
                better = fits[value > best[fits]]
                best[fits] = np.maximum(best[fits], value)
                taken[better], chosen[better, i] = n, self._codes[n][better, i, position[better]]
            position += taken
        sequences: list[list[int]] = chosen[rest[:, 0, 0] > 0].tolist()
        return sequences


def train_g2p(pronunciations: Mapping[str, Sequence[Pronunciation]], phones: int) -> G2P:
    alphabet = sorted({letter for word in pronunciations for letter in word})
    number = {letter: index for index, letter in enumerate(alphabet)}
    by_shape = defaultdict(list)
    for word, variants in pronunciations.items():
        for sounds in variants:
            by_shape[len(word), len(sounds)].append([*(number[letter] for letter in word), *sounds])
    tables = [(length, np.array(rows)) for (length, _), rows in by_shape.items()]
    groups = [_Group(table[:, :length], table[:, length:], phones) for length, table in tables]

    chances = np.ones(len(alphabet) * phones * phones)
    for _ in range(_PASSES):
        counts = np.sum([group.expected_counts(chances) for group in groups], axis=0).reshape(len(alphabet), -1)
        chances = (counts / (counts.sum(axis=1, keepdims=True) + 1e-9)).ravel()
    sequences = [sequence for group in groups for sequence in group.best_graphones(chances)]

    common = Counter(code for sequence in sequences for code in sequence).most_common(_MOST_GRAPHONES)
    codes = sorted(code for code, _ in common)
    word_of = {code: len(RESERVED) + index for index, code in enumerate(codes)}
    tokens = [BOUNDARY]
    for sequence in sequences:
        if all(code in word_of for code in sequence):
            tokens += [*(word_of[code] for code in sequence), BOUNDARY]
    letter, first, second = np.unravel_index(codes, (len(alphabet), phones, phones))
    columns = np.array([ord(symbol) for symbol in alphabet])[letter], first, second
    graphones = Graphones(
        *(
            np.r_[[0] * len(RESERVED), column].astype(dtype)
            for column, dtype in zip(columns, Graphones.TYPES, strict=True)
        )
    )
    return G2P(graphones, estimate(np.array(tokens, np.int32), len(graphones.letter), _ORDER, _MIN_GAIN).pack())
