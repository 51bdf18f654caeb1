"""The stages from raw samples to state scores, for one unbroken stretch of audio."""

import logging

import numpy as np

from ..arrays import Floats
from ..audio.conditioner import Conditioner
from ..frontend.filterbank import SAMPLE_RATE, Filterbank, shift_bands
from .network import Network, Scorer
from .profile import Profile

_log = logging.getLogger(__name__)


class Listener:
    def __init__(self, network: Network, sample_rate: float, channels: int, profile: Profile | None = None) -> None:
        self._conditioner = Conditioner(sample_rate, channels)
        self._filterbank = Filterbank(profile.warp if profile else 1.0)
        self._shift = np.array(profile.band_shift, np.float32) if profile else None
        adapter = np.array(profile.adapter, np.float32) if profile and profile.fits(network) else None
        if profile and adapter is None:
            _log.warning(
                "The profile was made with another model, so only part of it is used. Run `streamrec adapt` again."
            )
        self._scorer = Scorer(network, adapter)

    def process(self, frames: Floats) -> list[Floats]:
        return self._score(self._filterbank.process(self._conditioner.process(frames)))

    def finish(self) -> list[Floats]:
        rows = np.concatenate([self._filterbank.process(self._conditioner.finish()), self._filterbank.finish()])
        return self._score(rows) + self._scorer.finish()

    def _score(self, rows: Floats) -> list[Floats]:
        return self._scorer.process(rows if self._shift is None else shift_bands(rows, self._shift))


def score_recording(network: Network, wave: Floats, profile: Profile | None = None) -> Floats:
    """State log posteriors for a whole mono recording at 16 kHz."""
    listener = Listener(network, SAMPLE_RATE, 1, profile)
    return np.concatenate(
        [np.zeros((0, network.states), np.float32), *listener.process(wave[:, None]), *listener.finish()]
    )
