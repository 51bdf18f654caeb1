"""The stages from sound to one phone label for each 10 ms, for one unbroken stretch of audio."""

from typing import NamedTuple

import numpy as np

from ...config import LabelsConfig
from ...contracts.stage import Chunk
from ...frontend.bands import BAND_COUNT, BandFrontEnd
from ...hybrid.acoustic.recurrent import RecurrentScorer
from ...util.arrays import Bytes, Floats
from ...util.waiting import Waiting
from .integrator import Evidence, Integrator, Segmenter
from .model import Balance, LabelModel
from .recognizers import BandRecognizers, joint_rows
from .steps import DiphoneLoop

QUICK_DELAY_STEPS = 1
"""With the filterbank's window, the quick network then looks at most 37.5 ms ahead."""
JOINT_DELAY_STEPS = 4


class Frames(NamedTuple):
    phones: Bytes
    confidences: Floats
    band_labels: Bytes
    """Frames by bands. It has no columns when the bands do not vote."""
    band_weights: Floats


class Voters:
    """Runs the voters, and lines up their frames."""

    def __init__(self, model: LabelModel, config: LabelsConfig) -> None:
        self._integrator = Integrator(model, config)
        self._labels = self._scores = self._quick = self._steps = self._joint = None
        if config.voters != "wideband":
            self._front_end = BandFrontEnd(model.manifest.edges, model.manifest.structure)
            models = model.band_networks if config.recognizers == "networks" else model.discrete
            self._bands = BandRecognizers(models, model.statistics.log_frame_prior, config.lag_frames[0])
            self._labels = Waiting((BAND_COUNT,), np.uint8)
        if config.needs_network:
            self._steps = DiphoneLoop(model.steps, model.phones)
        elif config.voters != "bands":
            self._quick = RecurrentScorer(model.quick, QUICK_DELAY_STEPS)
        elif config.uses_joint_network:
            self._joint = RecurrentScorer(model.joint, JOINT_DELAY_STEPS)
        if self._steps or self._quick or self._joint:
            self._scores = Waiting((model.phones,), np.float32)

    def process(self, chunk: Chunk) -> tuple[Evidence, Bytes]:
        if self._labels:
            band_scores = self._bands.score(self._front_end.process(chunk.samples, chunk.is_last))
            self._labels.add(self._bands.label(band_scores, chunk.is_last))
        if self._scores and self._joint:
            self._scores.add(self._joint.process(joint_rows(band_scores), chunk.is_last))
        elif self._scores and self._quick:
            self._scores.add(self._quick.process(chunk.rows, chunk.is_last))
        elif self._scores and self._steps:
            self._scores.add(*map(self._steps.process, chunk.blocks))
        ready = min(len(waiting.rows) for waiting in (self._labels, self._scores) if waiting)
        labels, scores = (waiting.take(ready) if waiting else None for waiting in (self._labels, self._scores))
        return self._integrator.process(labels, scores), np.zeros((ready, 0), np.uint8) if labels is None else labels


class Labeller:
    def __init__(self, model: LabelModel, config: LabelsConfig) -> None:
        self._voters = Voters(model, config)
        self._segmenter = Segmenter(model, model.manifest.balances.get(config.system, Balance()), config.lag_frames[1])
        bands = BAND_COUNT * (config.voters != "wideband")
        self._labels, self._weights = Waiting((bands,), np.uint8), Waiting((bands,), np.float32)

    def process(self, chunk: Chunk) -> Frames:
        evidence, labels = self._voters.process(chunk)
        self._labels.add(labels)
        self._weights.add(evidence.band_weights)
        phones, confidences = self._segmenter.process(evidence, chunk.is_last)
        return Frames(phones, confidences, self._labels.take(len(phones)), self._weights.take(len(phones)))
