"""Trains the noise suppressor on speech with band-limited noise, and gives such speech to the other networks."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from ...frontend.filterbank import BANDS, FLOOR, SAMPLE_RATE, log_mel, mel_energies
from ...hybrid.acoustic.recurrent import ROWS_PER_STEP, RecurrentNetwork
from ...hybrid.acoustic.suppressor import suppressed
from ...util.arrays import Array, Floats
from ..data.augment import Augmenter, rms
from ..data.batches import Aligned, BatchMaker, Features
from ..data.store import Recording
from .recurrent import Recurrent, sample_rows, train_together

_NOISY_FOR_SUPPRESSOR, _NOISY_FOR_OTHERS = 0.6, 0.14
_DEEPEST_CUT, _LEAST_CUT = 3.0, 0.15
"""In the rows' unit of 10 dB."""


class BandNoise:
    def __init__(self, noises: Sequence[Recording], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._augmenter = Augmenter(noises, self._random)

    def add(self, wave: Floats, chance: float) -> Floats:
        random = self._random
        if random.random() >= chance:
            return wave
        # Up to a third of the mel scale, anywhere on it.
        lowest = random.uniform(-0.1, 0.9)
        low, high = 700 * (12.4 ** np.clip([lowest, max(lowest, 0) + random.uniform(0.06, 0.36)], 0.02, 1) - 1)
        size = fft.next_fast_len(len(wave), real=True)
        hertz = np.linspace(1, SAMPLE_RATE / 2, size // 2 + 1)
        passed = 1 / (1 + np.abs((hertz**2 - low * high) / (hertz * (high - low))).clip(0, 30) ** random.uniform(3, 20))
        noise = fft.irfft(fft.rfft(self._noise(size, low, high)) * passed.astype(np.float32), size)[: len(wave)]
        noise *= rms(wave) / rms(noise) * 10 ** (-random.uniform(-7, 16) / 20)
        if random.random() < 0.25:
            noise[:: random.choice([-1, 1])][: random.integers(len(wave))] = 0
        return np.asarray(wave + noise, np.float32)

    def _noise(self, length: int, low: float, high: float) -> Array:
        random, kind = self._random, self._random.random()
        if kind < 0.35:
            return self._augmenter.noise(length)

        def changing(values: Callable[[int], Array]) -> Array:
            """A new value every so often."""
            span = int(SAMPLE_RATE * 10 ** random.uniform(-1.7, 0.6))
            return values(length // span + 1).repeat(span)[:length]

        if kind < 0.7:
            noise = random.standard_normal(length, np.float32)
        else:
            pitches = (low + (high - low) * changing(random.random) for _ in range(random.choice([1, 1, 2, 5])))
            noise = np.sum([np.sin(np.cumsum(pitch) * (2 * np.pi / SAMPLE_RATE)) for pitch in pitches], axis=0)
        return np.asarray(noise * changing(random.random) if random.random() < 0.35 else noise, np.float32)


def suppressed_features(suppressor: RecurrentNetwork | None, noises: Sequence[Recording], seed: int) -> Features:
    """Filterbank rows as a stream gives them. Some have band-limited noise, so training sees what is left of it."""
    if suppressor is None:
        return log_mel
    band_noise = BandNoise(noises, seed)
    return lambda wave: suppressed(suppressor, log_mel(band_noise.add(wave, _NOISY_FOR_OTHERS)))


def _with_targets(band_noise: BandNoise, wave: Floats) -> Floats:
    """The rows, and after them what they would be without the added noise, at the same running level."""
    noisy = band_noise.add(wave, _NOISY_FOR_SUPPRESSOR)
    rows = log_mel(noisy)
    if noisy is wave:
        return np.hstack([rows, rows])
    clean = np.log10((10**rows - FLOOR).clip(0) * (mel_energies(wave) / (mel_energies(noisy) + 1e-20)) + FLOOR)
    return np.hstack([rows, np.where(clean < rows - _LEAST_CUT, np.maximum(clean, rows - _DEEPEST_CUT), rows)])


def _loss(ceilings: Tensor, rows: Tensor, _: Tensor) -> Tensor:
    heard, wanted = rows[..., :BANDS].flatten(2), rows[..., BANDS:].flatten(2)
    lowered = torch.where(wanted < heard, ceilings, torch.minimum(ceilings, heard))
    return 10 * torch.nn.functional.smooth_l1_loss(lowered, wanted, beta=0.2)


def train_suppressor(
    speech: Sequence[Aligned],
    noises: Sequence[Recording],
    minutes: float,
    checkpoint: Path,
    on_progress: Callable[[float], None],
) -> RecurrentNetwork:
    maker = BatchMaker(speech, noises, [0], partial(_with_targets, BandNoise(noises, 1)))
    network = Recurrent(sample_rows(maker), range(BANDS), 128, 1, ROWS_PER_STEP * BANDS, _loss)
    # The ceilings start above any input, so a short training does no harm.
    network.last.bias.data.fill_(2)
    return train_together([network], maker, minutes, checkpoint, on_progress)[0]
