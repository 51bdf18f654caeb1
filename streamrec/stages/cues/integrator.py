"""Combines the voters' scores for each frame, and turns the frames into a sequence of phones."""

from typing import NamedTuple

import numpy as np

from ..._kernels.integrator import VoteKernel, look_up
from ..._kernels.phone_loop import PhoneLoopKernel
from ...config import LabelsConfig
from ...util.arrays import Bytes, Floats
from .model import Balance, LabelModel
from .recognizers import even_stay

_BEAM = 25.0
_PRIOR_SCALE = 0.5
_WIDEBAND_SHARE_IN_JUDGING = 2.0


class Evidence(NamedTuple):
    """Log likelihoods as frames by phones. A voter that is left out gives zeros."""

    wideband: Floats
    bands: Floats
    band_weights: Floats


class Integrator:
    def __init__(self, model: LabelModel, config: LabelsConfig) -> None:
        self._log_prior = model.statistics.log_frame_prior
        self._table = model.table(config.recognizers, config.estimator) if config.uses_table else None
        evidence, expected = model.evidence[config.recognizers]
        self._vote = VoteKernel(evidence, self._log_prior, expected)

    def process(self, labels: Bytes | None, log_posteriors: Floats | None) -> Evidence:
        """The bands' labels and a network's scores for the same frames; at least one of them."""
        if log_posteriors is None:
            assert labels is not None
            wideband = np.zeros((len(labels), len(self._log_prior)), np.float32)
        else:
            wideband = log_posteriors - np.float32(_PRIOR_SCALE) * self._log_prior
        if labels is None:
            return Evidence(wideband, np.zeros_like(wideband), np.zeros((len(wideband), 0), np.float32))
        if self._table is None:
            return Evidence(wideband, *self._vote.process(labels, wideband * np.float32(_WIDEBAND_SHARE_IN_JUDGING)))
        bands = self._table.log_confusion[look_up(self._table.decisions, labels)]
        return Evidence(wideband, bands, np.ones(labels.shape, np.float32))


class Segmenter:
    """The final phone-loop HMM: a phone bigram, with at least three frames to a phone."""

    def __init__(self, model: LabelModel, balance: Balance, lag: int) -> None:
        log_entry = model.statistics.log_bigram.reshape(model.phones, -1) - np.float32(balance.entry_cost)
        self._balance = balance
        self._loop = PhoneLoopKernel(even_stay(model.phones), log_entry, lag, _BEAM, balance.margin)

    def process(self, evidence: Evidence, last: bool = False) -> tuple[Bytes, Floats]:
        wideband, bands = np.float32(self._balance.wideband), np.float32(self._balance.bands)
        return self._loop.process(wideband * evidence.wideband + bands * evidence.bands, last)
