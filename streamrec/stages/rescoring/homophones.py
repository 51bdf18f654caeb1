"""The words of a lexicon that sound like a given one."""

from functools import lru_cache

import numpy as np

from ...hybrid.model import Model
from ...text.lexicon.lexicon import Pronunciation


class Homophones:
    def __init__(self, model: Model) -> None:
        self._lexicon, self._has_phones = model.hmm.lexicon, model.hmm.alphabet is None
        self._phones = b"\0" + self._lexicon.phones.tobytes()
        self.said = lru_cache(4096)(self._said)

    def _said(self, pronunciation: Pronunciation) -> list[str]:
        wanted, place, places = bytes((0, *pronunciation, 0)), -1, []
        while self._has_phones and (place := self._phones.find(wanted, place + 1)) >= 0:
            places.append(place)
        numbers = np.searchsorted(self._lexicon.first_phone, np.array(places, np.int32), side="right") - 1
        return [self._lexicon[number] for number in numbers.tolist()]
