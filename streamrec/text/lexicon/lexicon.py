"""The words of a model and how each is said."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...util.arrays import Array
from ...util.stored import StoredArrays, check, check_offsets
from ..lm.ngram import RESERVED, UNKNOWN

Pronunciation = tuple[int, ...]
"""Indices in the model's list of phones."""

GOES_ON = " "
"""The continuation mark: it ends the spelling of a subword that is not the last of its word. At the start of a
spelling, it only tells apart subwords that have the same letters."""


@dataclass(frozen=True)
class Lexicon(StoredArrays):
    """Words are numbered as in the n-gram model: the reserved ones, then all others in sorted order."""

    letters: Array
    first_letter: Array
    phones: Array
    """Every pronunciation, each ended by a zero."""
    first_phone: Array
    """Where each word's pronunciations begin."""

    TYPES = ("uint8", "int32", "uint8", "int32")

    @classmethod
    def build(cls, pronunciations: Mapping[str, Sequence[Pronunciation]]) -> "Lexicon":
        words = sorted(pronunciations)
        spellings = [word.encode() for word in (*RESERVED, *words)]
        sounds = [b""] * len(RESERVED) + [pack_pronunciations(pronunciations[word]) for word in words]
        return cls(*join_runs(spellings), *join_runs(sounds))

    def validate(self) -> None:
        check(len(self.first_letter) > len(RESERVED) + 1 and len(self.letters) > 0, "its words")
        check_offsets(self.first_letter, len(self), len(self.letters))
        check_offsets(self.first_phone, len(self), len(self.phones))
        ends = self.first_phone[1:][np.diff(self.first_phone) > 0]
        is_end = self.phones == 0
        check(len(ends) > 0 and bool(is_end[ends - 1].all()), "its pronunciations")
        check(not is_end[0] and not (is_end[1:] & is_end[:-1]).any(), "its pronunciations")

    def __len__(self) -> int:
        return len(self.first_letter) - 1

    def __getitem__(self, word: int) -> str:
        return self.letters[self.first_letter[word] : self.first_letter[word + 1]].tobytes().decode(errors="replace")

    def number(self, spelling: str) -> int:
        """The word's number, or UNKNOWN."""
        letters, first, wanted = self._text, self.first_letter.data, spelling.encode(errors="replace")
        words = range(len(self))
        word = bisect_left(words, wanted, len(RESERVED), key=lambda word: letters[first[word] : first[word + 1]])
        return word if word in words and letters[first[word] : first[word + 1]] == wanted else UNKNOWN

    @cached_property
    def _text(self) -> bytes:
        return self.letters.tobytes()

    @cached_property
    def goes_on(self) -> Array:
        """For each entry, 1 if it is a subword that does not end a word."""
        is_piece: Array = self.letters.take(self.first_letter[1:] - 1, mode="clip") == ord(GOES_ON)
        return is_piece.astype(np.uint8)

    def pronunciations(self, word: int) -> list[Pronunciation]:
        return unpack_pronunciations(self.phones, self.first_phone, word)


def unpack_pronunciations(phones: Array, first_phone: Array, word: int) -> list[Pronunciation]:
    packed = phones[first_phone[word] : first_phone[word + 1]].tobytes()
    return [tuple(variant) for variant in packed.split(b"\0")[:-1]]


def pack_pronunciations(pronunciations: Sequence[Pronunciation]) -> bytes:
    return b"".join(bytes((*phones, 0)) for phones in pronunciations)


def join_runs(runs: Sequence[bytes]) -> tuple[Array, Array]:
    """The runs end to end, and where each begins."""
    return np.frombuffer(b"".join(runs), np.uint8), np.cumsum([0, *map(len, runs)], dtype=np.int32)
