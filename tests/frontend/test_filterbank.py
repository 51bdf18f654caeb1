import numpy as np
import pytest
from support import audio

from streamrec.frontend.filterbank import Filterbank, log_mel, mel_filters


def reference(wave):
    padded, rows, power, weight = np.pad(wave.astype(float), 120), [], 0, 0
    for start in range(0, len(padded) - 399, 160):
        bands = mel_filters() @ np.abs(np.fft.rfft(padded[start : start + 400] * np.hanning(401)[:-1], 512)) ** 2
        if bands.mean() > 1e-16:
            power, weight = power * 0.9975 + bands.mean(), weight * 0.9975 + 1
            bands *= weight / power
        rows.append(np.log10(bands + 1e-5))
    return np.array(rows)


def test_the_kernel_matches_a_plain_reference():
    wave = audio("weather", 0.3, "yes")
    assert log_mel(wave) == pytest.approx(reference(wave), abs=2e-3)


def test_cuts_do_not_change_the_rows():
    wave, filterbank = audio("weather"), Filterbank()
    pieces = np.split(wave, np.sort(np.random.default_rng(0).integers(len(wave), size=200)))
    assert np.array_equal(np.concatenate([*map(filterbank.process, pieces), filterbank.finish()]), log_mel(wave))


def test_a_warp_undoes_a_higher_voice():
    def loudest_band(hertz, warp):
        return log_mel(np.sin(np.arange(8000) * 2 * np.pi * hertz / 16000).astype("f"), warp)[20].argmax()

    assert loudest_band(2300, 1.15) == loudest_band(2000, 1.0) != loudest_band(2300, 1.0)
