"""The frame-synchronous mel filterbank."""

from functools import lru_cache

import numpy as np

from .._kernels.filterbank import FilterbankKernel
from ..util.arrays import Floats

SAMPLE_RATE = 16000
HOP = 160
WINDOW = 400
BANDS = 80
LEVEL_RETENTION = 1 - HOP / SAMPLE_RATE / 4
"""Every band is divided by a running level, whose time constant is 4 s. It falls faster after a pause of 0.6 s."""
FLOOR = 1e-5
"""Added to each band's share of the level: it hides the rounding noise of a quiet recording."""

SILENT_ROW = float(np.log10(FLOOR))

_WARP_KNEE = 6800
OVERHANG = (WINDOW - HOP) // 2


@lru_cache(8)
def mel_filters(warp: float = 1.0, bands: int = BANDS, transform: int = 512) -> Floats:
    """Unit-area triangles on Slaney's scale (linear to 1 kHz), which is what the pretrained encoder expects.

    A `warp` above 1 moves them up, for a short vocal tract. It is linear up to a knee, and keeps the top edge.
    """
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(SAMPLE_RATE / 2000) / log_step, bands + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp((mels - 15) * log_step))
    knee = _WARP_KNEE / max(warp, 1)
    edges = np.interp(edges, [0, knee, SAMPLE_RATE / 2], [0, knee * warp, SAMPLE_RATE / 2])
    bins = np.linspace(0, SAMPLE_RATE / 2, transform // 2 + 1)
    triangles = np.array([np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(bands)])
    filters: Floats = (triangles * 2 / (edges[2:] - edges[:-2])[:, None]).astype(np.float32)
    return filters


@lru_cache(8)
def filterbank_settings(warp: float) -> tuple[Floats, Floats, int, float, float]:
    """The filterbank kernel's arguments: window, filters, hop, level retention and floor."""
    return np.hanning(WINDOW + 1)[:-1].astype(np.float32), mel_filters(warp), HOP, LEVEL_RETENTION, FLOOR


def log_mel(samples: Floats, warp: float = 1.0) -> Floats:
    """Rows of log10 band energies for a whole recording at 16 kHz. Row n is centred on its nth 10 ms."""
    return FilterbankKernel(*filterbank_settings(warp)).process(np.pad(samples, OVERHANG))


def mel_energies(samples: Floats) -> Floats:
    """The same rows before the running level and the logarithm."""
    return FilterbankKernel(*filterbank_settings(1.0)).process(np.pad(samples, OVERHANG), plain=True)
