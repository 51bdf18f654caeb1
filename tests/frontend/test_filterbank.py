import numpy as np
import pytest
from support import audio

from streamrec.frontend.filterbank import log_mel, mel_filters
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline


def reference(wave):
    padded, rows, power, weight = np.pad(wave.astype(float), 120), [], 0, 0
    peak = peak_at = 0
    for start in range(0, len(padded) - 399, 160):
        bands = mel_filters() @ np.abs(np.fft.rfft(padded[start : start + 400] * np.hanning(401)[:-1], 512)) ** 2
        if len(rows) - peak_at > 40:
            peak *= 0.83
        if bands.mean() >= max(peak, 1e-16):
            peak, peak_at = bands.mean(), len(rows)
        if bands.mean() > 1e-16:
            power, weight = power * 0.9975 + bands.mean(), weight * 0.9975 + 1
            bands /= min(power / weight, 10 * peak)
        rows.append(np.log10(bands + 1e-5))
    return np.array(rows)


def test_the_kernel_matches_a_plain_reference():
    wave = np.concatenate([audio("weather", 0.3, "yes", 0.5), audio("weather") / 100])
    assert log_mel(wave) == pytest.approx(reference(wave), abs=2e-3)


def test_the_level_follows_a_far_quieter_speaker_within_a_second():
    quiet = audio("weather") / 100
    alone, after = log_mel(quiet), log_mel(np.concatenate([audio("weather", 1.0), quiet]))
    assert after[-len(alone) :].max() > alone.max() - 2.2


def test_cuts_do_not_change_the_rows():
    wave, pipeline = audio("weather"), FeaturePipeline(None)
    pieces = np.split(wave, np.sort(np.random.default_rng(0).integers(len(wave), size=200)))
    chunks = [*(pipeline.process(piece[:, None]) for piece in pieces), pipeline.finish()]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert np.array_equal(np.concatenate([chunk.rows for chunk in chunks]), log_mel(samples))


def test_a_warp_undoes_a_higher_voice():
    def loudest_band(hertz, warp):
        return log_mel(np.sin(np.arange(8000) * 2 * np.pi * hertz / 16000).astype("f"), warp)[20].argmax()

    assert loudest_band(2300, 1.15) == loudest_band(2000, 1.0) != loudest_band(2300, 1.0)
