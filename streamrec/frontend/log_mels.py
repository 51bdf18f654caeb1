"""Whisper's log mel spectrogram."""

from functools import cache

import numpy as np

from ..util.arrays import Array, Floats
from .filterbank import HOP, WINDOW, mel_filters

PEAK = 1.0
"""Each window's loudest cell is moved to this log10 energy, so that padding always has one value."""
_RANGE = 8
_TAPER = np.hanning(WINDOW + 1)[:-1].astype(np.float32)


@cache
def _sparse_filters(bands: int) -> tuple[Array, Floats, Array]:
    # A dense product would wake the threads of numpy's BLAS, which then spin.
    filters = mel_filters(1.0, bands, WINDOW)
    band, bins = np.nonzero((filters > 0) | (np.arange(filters.shape[1]) == 0))
    return bins, filters[band, bins], np.searchsorted(band, np.arange(bands))


def log_mels(samples: Floats, first: int, end: int, bands: int) -> Floats:
    """Rows `first` to `end` of log10 energies. Row n is centred on sample n * HOP, and silence lies all around."""
    start, stop = first * HOP - WINDOW // 2, (end - 1) * HOP + WINDOW // 2
    own, padded = samples[max(start, 0) : stop], np.zeros(stop - start, np.float32)
    padded[max(-start, 0) :][: len(own)] = own
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, WINDOW)[::HOP] * _TAPER)
    bins, weights, starts = _sparse_filters(bands)
    energies = np.add.reduceat((spectra.real**2 + spectra.imag**2)[:, bins] * weights, starts, axis=1)
    return np.asarray(np.log10(energies + 1e-20), np.float32, order="C")


def normalized(mels: Floats, peak: float) -> Floats:
    """As the encoder takes them, where `peak` is the window's loudest cell."""
    return np.asarray((np.maximum(mels - peak, -_RANGE) + PEAK + 4) / 4, np.float32)
