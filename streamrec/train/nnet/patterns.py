"""Vesely's networks: perceptrons over the temporal pattern of each critical band."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ...frontend.filterbank import BANDS, SAMPLE_RATE, SILENT_ROW, mel_filters
from ...hybrid.acoustic.layout import OVERLAP_ROWS
from ...util.arrays import Array, Floats
from .network import AcousticNetwork, Head, Linear

REACH = 15
"""Rows of 10 ms on either side of the one that is judged."""
DELAY_FRAMES = 4
_CRITICAL_BANDS = {8000: 15, 16000: 23}
_PLAIN_COEFFICIENTS, _SIDE_COEFFICIENTS = 16, 11
_PLAIN_WEIGHTS, _SIDE_WIDTH = 1_000_000, 1500
LEAST_LOG_POSTERIOR, LOG_POSTERIOR_SPREAD = -7.0, 2.0
"""The merger reads how far the logarithm of each posterior is above the least, so most of its inputs are zero."""


@dataclass(frozen=True)
class PatternShape:
    is_split: bool
    sample_rate: int
    states: int


def _band_pooling(sample_rate: int) -> Floats:
    """Triangles on Vesely's mel scale, over the filterbank's narrower bands. At 8 kHz they end at 4 kHz."""
    centres = mel_filters().argmax(axis=1) * SAMPLE_RATE / 2 / (mel_filters().shape[1] - 1)
    count = _CRITICAL_BANDS[sample_rate]
    edges = np.linspace(0, np.log1p(sample_rate / 2 / 700), count + 2)
    triangles = np.array([np.interp(np.log1p(centres / 700), edges[n : n + 3], [0, 1, 0]) for n in range(count)])
    pooling: Floats = (triangles / triangles.sum(axis=1, keepdims=True)).T.astype(np.float32)
    return pooling


def _bases(is_split: bool) -> Array:
    """The Hamming window and the DCT in one matrix. Split, each side's half ends in the middle row."""

    def dct(rows: int, count: int) -> Floats:
        return np.cos(np.pi / rows * np.outer(np.arange(count), np.arange(rows) + 0.5)).astype(np.float32)

    window = np.hamming(2 * REACH + 1).astype(np.float32)
    if not is_split:
        return dct(len(window), _PLAIN_COEFFICIENTS) * window
    side = dct(REACH + 1, _SIDE_COEFFICIENTS)
    return np.concatenate([np.pad(side, ((0, 0), ends)) * window for ends in ((0, REACH), (REACH, 0))])


def _squashed(sums: Tensor) -> Tensor:
    """A centred sigmoid. The next layer's bias absorbs the shift, and training converges far sooner."""
    return sums.sigmoid() - 0.5


class PatternNetwork(AcousticNetwork):
    delay_frames = DELAY_FRAMES

    def __init__(self, shape: PatternShape) -> None:
        super().__init__()
        self.shape = shape
        self.pooling = nn.Buffer(torch.from_numpy(_band_pooling(shape.sample_rate)), persistent=False)
        self.bases = nn.Buffer(torch.from_numpy(_bases(shape.is_split)), persistent=False)
        size = self.pooling.shape[1] * len(self.bases)
        self.mean, self.scale = nn.Buffer(torch.zeros(size)), nn.Buffer(torch.ones(size))
        if shape.is_split:
            width = _SIDE_WIDTH
            self.head_left, self.head_left_states = Linear(size // 2, width), Head(width, shape.states)
            self.head_right, self.head_right_states = Linear(size // 2, width), Head(width, shape.states)
            self.head_hidden = Linear(2 * shape.states, width)
        else:
            ends = size + shape.states
            width = round((np.sqrt(ends**2 + 4 * _PLAIN_WEIGHTS) - ends) / 2)
            self.head_first, self.head_hidden = Linear(size, width), Linear(width, width)
        self.head_states = Head(width, shape.states)

    @property
    def adapter_shape(self) -> tuple[int, int]:
        """A gain and a shift for each of the filterbank's bands."""
        return 2, BANDS

    def patterns(self, rows: Tensor) -> Tensor:
        """For each 20 ms, by coefficient and then by band."""
        bands = (10**rows @ self.pooling).log10() - SILENT_ROW
        windows = nn.functional.pad(bands, (0, 0, REACH, REACH)).unfold(0, 2 * REACH + 1, 2)
        return (windows @ self.bases.T).mT.flatten(1)

    @torch.no_grad()
    def normalize(self, rows: Tensor) -> None:
        patterns = self.patterns(rows)
        self.mean[:], self.scale[:] = patterns.mean(0), 1 / (patterns.std(0) + 1e-3)

    def forward(self, rows: Tensor, example: Tensor, adapter: Tensor | None = None) -> tuple[Tensor, ...]:
        """State logits; when split, those of the left and of the right network follow."""
        rows = rows[OVERLAP_ROWS:] if adapter is None else rows[OVERLAP_ROWS:] * (1 + adapter[0]) + adapter[1]
        with torch.autocast("cpu", enabled=False):
            inputs = (self.patterns(rows) - self.mean) * self.scale
        sides: tuple[Tensor, ...] = ()
        if self.shape.is_split:
            left, right = inputs.chunk(2, 1)
            sides = (
                self.head_left_states(_squashed(self.head_left(left))).float(),
                self.head_right_states(_squashed(self.head_right(right))).float(),
            )
            posteriors = torch.cat([side.softmax(1) for side in sides], 1)
            # Each side is trained on its own, and the merger takes them as they are.
            posteriors = posteriors.detach() if adapter is None else posteriors
            inputs = ((posteriors + np.exp(LEAST_LOG_POSTERIOR)).log() - LEAST_LOG_POSTERIOR) / LOG_POSTERIOR_SPREAD
        else:
            inputs = _squashed(self.head_first(inputs))
        return self.head_states(_squashed(self.head_hidden(inputs))).float(), *sides
