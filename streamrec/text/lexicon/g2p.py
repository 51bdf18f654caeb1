"""Grapheme-to-phoneme conversion, by an n-gram model over graphones: letters paired with the phones they make."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...util.arrays import Array
from ...util.stored import StoredArrays, check, damaged
from ..lm.ngram import PackedNgrams
from .lexicon import Pronunciation

_BEAM_WIDTH = 12
_VARIANT_COST = 1.5


@dataclass(frozen=True)
class Graphones(StoredArrays):
    """Sorted by letter, and numbered as the n-gram model's words. Phone zero stands for none."""

    letter: Array
    first_phone: Array
    second_phone: Array

    TYPES = ("int32", "uint8", "uint8")

    def validate(self) -> None:
        check(len(self.letter) == len(self.first_phone) == len(self.second_phone) > 0, "its lengths")
        check(bool((np.diff(self.letter) >= 0).all()), "its letters")


@dataclass(frozen=True)
class G2P:
    graphones: Graphones
    ngrams: PackedNgrams

    @classmethod
    def load(cls, folder: Path) -> "G2P":
        g2p = cls(Graphones.load(folder), PackedNgrams.load(folder))
        if g2p.ngrams.words != len(g2p.graphones.letter):
            raise damaged(folder, "its graphones do not match its n-grams")
        return g2p

    def save(self, folder: Path) -> None:
        self.graphones.save(folder)
        self.ngrams.save(folder)

    @property
    def last_unit(self) -> int:
        return int(max(self.graphones.first_phone.max(), self.graphones.second_phone.max()))

    def pronounce(self, word: str, most: int = 2) -> list[Pronunciation]:
        """The likeliest pronunciation and those nearly as likely; none if the model never saw one of the letters."""
        costs: dict[Pronunciation, float] = {}
        for cost, phones in self._readings(word):
            if costs and (len(costs) == most or cost > min(costs.values()) + _VARIANT_COST):
                break
            costs.setdefault(tuple(phones[phones > 0].tolist()), cost)
        return list(costs)

    def phones_by_letter(self, word: str) -> list[Pronunciation]:
        """The phones of each letter in the likeliest pronunciation, if there is one."""
        for _, phones in self._readings(word):
            return [tuple(filter(None, pair)) for pair in phones.tolist()]
        return []

    def _readings(self, word: str) -> Iterator[tuple[float, Array]]:
        """The pronunciations, likeliest first: each is a cost, and two phones or zeros for each letter."""
        graphones, letters = self.graphones, [ord(letter) for letter in word]
        first, end = (np.searchsorted(graphones.letter, letters, side).astype(np.int32) for side in ("left", "right"))
        if not word or (first == end).any():
            return
        for cost, chosen in self.ngrams.kernel.best_sentences(first, end, _BEAM_WIDTH):
            phones = np.stack([graphones.first_phone[chosen], graphones.second_phone[chosen]], axis=1)
            if phones.any():
                yield cost, phones
