"""The wideband voter of the `accurate` mode: forward-backward over a phone loop of the network's states."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.sequence import loop_occupancy
from ...hybrid.acoustic.context import context_shape, state_phones
from ...hybrid.acoustic.network import Scores
from ...text.lexicon.phones import SILENCE
from ...util.arrays import Floats, Ints
from ...util.stored import StoredArrays, check

ACOUSTIC_SCALE, PRIOR_SCALE = 0.4, 0.6
"""The network is trained against this same loop, with these scales."""
_PHONE_BONUS = 5.0
"""The trigram alone would leave out many short phones."""
_PHONE_HEAD_SHARE = 0.3
_LEAST_CHANCE = 1e-6


def step_states(table: Ints, phones: int) -> Ints:
    """The tied states in the order that `loop_occupancy` takes them."""
    return np.ascontiguousarray(table.reshape(context_shape(phones)).transpose(3, 1, 2, 0))


@dataclass(frozen=True)
class DiphoneModel(StoredArrays):
    table: Ints
    """The tied state of each flat context."""
    log_prior: Floats
    onward: Floats
    """The phone trigram: after two phones, the chance of each next one, within a word and between words."""

    TYPES = ("int32", "float32", "float32")

    def validate(self) -> None:
        check(len(self.table) > 0 and self.table.min() >= 0, "its states")
        check(self.table.max() + 1 == len(self.log_prior) and bool((abs(self.log_prior) < 100).all()), "its priors")
        check(bool(((self.onward > 0) & (self.onward <= 1)).all()), "its probabilities")

    def fits(self, states: int, phones: int) -> bool:
        return (len(self.log_prior), len(self.table), len(self.onward)) == (states, 4 * phones**2, 2 * phones**3)


class DiphoneLoop:
    """Each frame's posterior uses all earlier frames and the rest of its block, so it adds no delay."""

    def __init__(self, model: DiphoneModel, phones: int) -> None:
        self._states, self._bias = step_states(model.table, phones), np.float32(-PRIOR_SCALE) * model.log_prior
        self._onward = model.onward.reshape(phones, phones, -1) * np.float32(_PHONE_BONUS)
        self._state_phones = np.eye(phones, dtype=np.float32)[state_phones(model.table, phones)]
        self._start = np.zeros((phones, phones, 2), np.float32)
        self._start[:, SILENCE] = 1 / phones
        self._carried = np.stack([self._start.ravel()] * 2)

    def process(self, block: Scores) -> Floats:
        """Log scores of the phones, a row for each 10 ms."""
        likelihood = np.exp((block.states.clip(-40, 0) + self._bias) * np.float32(ACOUSTIC_SCALE))
        occupancy = loop_occupancy(likelihood, self._states, self._onward, self._start, self._carried)
        chances = np.log(occupancy @ self._state_phones + np.float32(_LEAST_CHANCE))
        scores: Floats = chances.repeat(2, axis=0) + np.float32(_PHONE_HEAD_SHARE) * block.phones
        return scores
