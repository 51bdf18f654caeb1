import itertools

import numpy as np
import pytest
from support import audio

from streamrec.frontend.bands import BandFrontEnd
from streamrec.frontend.filterbank import log_mel

EDGES = (100, 700, 1400, 2800, 7000)


def stretched(values, orders):
    return np.cos(np.pi * np.outer(orders, np.arange(len(values)) + 0.5) / len(values)) @ values


def lpc(power, _):
    correlation = stretched(power, range(5))
    return np.linalg.solve(correlation[abs(np.arange(4) - np.arange(4)[:, None])], correlation[1:])


def cepstrum(power, _):
    return stretched(np.log(power), range(1, 5)) / len(power)


def autocorrelation(power, first):
    curve = np.cos(np.outer(np.arange(192), first + np.arange(len(power))) * np.pi / 256) @ power
    peaks = [(0, 0, curve[0])]
    for lag in range(1, 191):
        if curve[lag - 1] < curve[lag] >= curve[lag + 1]:
            a, b, c = np.polyfit([-1, 0, 1], curve[lag - 1 : lag + 2], 2)
            peaks.append((lag, lag - b / (2 * a), c - b * b / (4 * a)))
    lags, places, heights = np.array(peaks).T
    falling = next((n for n in range(1, len(peaks)) if not 0 < heights[n] <= heights[n - 1]), len(peaks))
    gaps = np.diff(places[: falling + 1])
    voicing = np.argmax(np.where(lags > 48, heights, -np.inf))
    damping = (1 - heights[1:falling] / heights[: falling - 1]).sum() / len(gaps)
    return [1 / gaps.mean(), gaps.std(), damping, 1 - heights[voicing] * 320 / (320 - places[voicing]) / curve[0]]


def reference(wave, structure):
    padded, bins = np.pad(wave.astype(float), (80, 400)), np.round(np.array(EDGES) * 512 / 16000).astype(int)
    frames, level, weight = [], np.zeros(4), 0
    for start in range(0, len(padded) - 319, 160):
        power = np.abs(np.fft.rfft(padded[start : start + 320] * np.hamming(320), 512)) ** 2
        bands = [power[first:end] for first, end in itertools.pairwise(bins)]
        level, weight = 0.9975 * level + [band.sum() for band in bands], 0.9975 * weight + 1
        frames.append(
            [
                [
                    np.log10(band.sum() / mean + 1e-5),
                    band.sum() / (power.sum() + 1e-16),
                    *structure(band / mean * len(band) + 1e-5, first),
                ]
                for band, mean, first in zip(bands, level / weight, bins, strict=False)
            ]
        )
    static = np.array([frames[0], frames[0], *frames])
    deltas, static = static[4:] - static[:-4], static[2:-2]
    return np.concatenate([static[..., :2], deltas[..., :2], static[..., 2:], deltas[..., 2:]], axis=2)


@pytest.mark.parametrize("structure", [lpc, cepstrum, autocorrelation])
def test_the_kernel_matches_a_plain_reference(structure):
    wave = audio("weather")[4000:12000]
    found = BandFrontEnd(EDGES, structure.__name__).process(wave, last=True)
    assert len(found) == len(log_mel(wave))
    # The last frames are left out: their spectrum is flat, so rounding decides where its peaks are.
    assert found[:-4] == pytest.approx(reference(wave, structure)[:-4], abs=0.02)


def test_cuts_do_not_change_the_parameters():
    wave, front_end = audio("weather"), BandFrontEnd(EDGES, "lpc")
    pieces = np.split(wave, np.sort(np.random.default_rng(0).integers(len(wave), size=400)))
    streamed = np.concatenate([*map(front_end.process, pieces), front_end.process(wave[:0], last=True)])
    assert np.array_equal(streamed, BandFrontEnd(EDGES, "lpc").process(wave, last=True))
