"""Compares voices: a projection of an encoder's embeddings, and the log odds that two pieces of speech are one voice.

Speech is described by its statistics: each segment's unit vector, how distant it sounds, and a one; weighted by its
seconds, and summed. So the statistics of two pieces add up to those of both.
"""

from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from ...errors import ModelError
from ...util.arrays import Floats
from ...util.schema import Record, read_json

VERSION = 1
DISTANT_THRESHOLD = 0.15
"""A room and its noise make voices more alike, so the threshold rises by up to this. Set on simulated meetings."""
Positive = Annotated[float, Meta(gt=0)]


class Calibration(Record, frozen=True):
    """`tools/benchmarks/fit_speakers.py` makes it for one encoder. The defaults are plain cosine scoring."""

    version: int = VERSION
    noise_seconds: Positive = 1.5
    """With so much speech, half of a vector's power is the voice's."""
    threshold: float = 0.6
    """The cosine between two long pieces at which one voice and two are equally likely."""
    print_threshold: float = 0.5
    """The same against a voice print, which is from another day and maybe another microphone."""
    voice_spread: Positive = 0.03
    noise_spread: Positive = 0.03
    """The change of cosine that is worth one nat, for endless speech and for next to none."""
    mean: list[float] = msgspec.field(default_factory=list)
    projection: list[list[float]] = msgspec.field(default_factory=list)
    """Linear discriminants."""
    overlap: list[float] = msgspec.field(default_factory=list)
    """A logistic regression from the embedding to two people talking at once. The bias comes last."""
    distance: list[float] = msgspec.field(default_factory=list)
    """A linear regression in the same form: 0 is near the microphone, and 1 across a noisy room."""


def directions(statistics: Floats) -> Floats:
    vectors = statistics[:, :-2]
    units: Floats = vectors / (np.sqrt((vectors * vectors).sum(axis=1, keepdims=True)) + 1e-9)
    return units


class VoiceSpace:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        arrays = calibration.mean, calibration.projection, calibration.overlap, calibration.distance
        self._mean, self._projection, self._overlap, self._distance = (np.array(each, np.float32) for each in arrays)

    @classmethod
    def load(cls, path: Path) -> "VoiceSpace":
        return cls(read_json(path, Calibration, VERSION, ModelError) if path.exists() else Calibration())

    def statistics(self, embedding: Floats, seconds: float) -> Floats:
        vector = self._projection @ (embedding - self._mean) if self._mean.size else embedding
        distance = np.clip(self._distance[:-1] @ embedding + self._distance[-1], 0, 1) if self._distance.size else 0
        return np.array(seconds * np.append(vector / (np.linalg.norm(vector) + 1e-9), [distance, 1]), np.float32)

    def overlap_log_odds(self, embedding: Floats) -> float:
        return float(self._overlap[:-1] @ embedding + self._overlap[-1]) if self._overlap.size else -np.inf

    def log_odds(self, first: Floats, second: Floats, are_prints: bool = False) -> Floats:
        """For each row of `first` and each of `second`. Short speech is noisy, so its cosines are low and vague."""
        own = self.calibration
        a, b = first[:, -1:] + 1e-9, second[:, -1] + 1e-9
        share = a / (a + own.noise_seconds) * (b / (b + own.noise_seconds))
        reliability, distance = np.sqrt(share), np.minimum(first[:, -2:-1] / a, second[:, -2] / b)
        threshold = (own.print_threshold if are_prints else own.threshold) + DISTANT_THRESHOLD * distance
        spread = own.voice_spread * share + own.noise_spread * (1 - share)
        odds: Floats = reliability * (directions(first) @ directions(second).T - threshold * reliability) / spread
        return odds

    def pair(self, first: Floats, second: Floats) -> float:
        return float(self.log_odds(first[None], second[None])[0, 0])
