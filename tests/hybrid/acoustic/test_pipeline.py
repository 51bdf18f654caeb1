import itertools

import numpy as np
import pytest
from support import WEATHER, audio, hear, hiss, of_type, text_of

from streamrec import Config
from streamrec.frontend.filterbank import FLOOR, log_mel
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline
from streamrec.hybrid.acoustic.profile import Profile
from streamrec.hybrid.acoustic.suppressor import suppressed


def states_of(chunks):
    return np.concatenate([block.states for chunk in chunks for block in chunk.blocks])


@pytest.mark.parametrize("length", [0, 319, 320, 1279, 1600, 2560, 3841, 20000])
def test_there_is_one_frame_for_each_20_ms(model, length):
    blocks = FeaturePipeline(model.network, suppressor=model.suppressor).whole(audio("story")[:length]).blocks
    assert sum(len(block.states) for block in blocks) == length // 320
    assert sum(len(block.phones) for block in blocks) == length // 320 * 2


def test_scores_do_not_depend_on_the_cuts_while_the_gate_opens_and_closes(model):
    wave = audio(3.5, "yes", 3.5, "no")
    wave, found = wave + 0.001 * hiss(len(wave), 50, 8000), []
    for cuts in ([0, len(wave)], range(0, len(wave) + 777, 777)):
        pipeline = FeaturePipeline(model.network, suppressor=model.suppressor, skip_silence=True)
        chunks = [pipeline.process(wave[start:end, None]) for start, end in itertools.pairwise(cuts)]
        found.append(states_of([*chunks, pipeline.finish()]))
        assert not all(block.is_scored for chunk in chunks for block in chunk.blocks)
    assert np.array_equal(*found)


def test_the_kernel_suppresses_and_shifts_as_the_plain_stages_do(model):
    wave, shift = audio("weather")[:25600], np.linspace(-1, 1, 80)
    profile = Profile(1, 1.1, shift.tolist(), "another", [])
    chunk = FeaturePipeline(model.network, profile=profile, suppressor=model.suppressor).whole(wave)
    rows = suppressed(model.suppressor, log_mel(chunk.samples, 1.1))
    assert chunk.rows == pytest.approx(rows, abs=1e-4)
    shifted = np.log10((10.0**rows - FLOOR).clip(0) * 10**shift + FLOOR)
    assert chunk.blocks[3].features == pytest.approx(shifted[45:64], abs=2e-3)


@pytest.mark.parametrize("decibels", [40, 5])
def test_the_gate_skips_steady_noise_and_misses_no_word(model, decibels):
    speech = audio(9, "seven", 10, "weather", 9, "yes", 2)
    wave = speech + audio("weather").std() * 10 ** (-decibels / 20) * hiss(len(speech), 50, 8000)
    blocks = FeaturePipeline(model.network, skip_silence=True).whole(wave).blocks
    assert np.mean([not block.is_scored for block in blocks]) > 0.5
    gated, ungated = (hear(model, wave, config=Config(skip_silence=skip)) for skip in (True, False))
    assert text_of(gated) == text_of(ungated) and len(text_of(gated).split()) == len(WEATHER.split()) + 2
    starts = [[word.start for final in of_type(each, "final") for word in final.words] for each in (gated, ungated)]
    assert starts[0] == pytest.approx(starts[1], abs=0.07)


def test_the_suppressor_lowers_a_drowned_band_and_spares_the_rest(model):
    wave = audio("story")[:80000]
    clean, noisy = log_mel(wave), log_mel(wave + wave.std() * hiss(len(wave), 1400, 2800))
    lowered = (noisy - suppressed(model.suppressor, noisy))[100:].mean(axis=0)
    drowned = (noisy - clean).mean(axis=0) > 1
    assert lowered[drowned].mean() > 0.7 > 0.1 > np.median(lowered[~drowned])
    assert (clean - suppressed(model.suppressor, clean)).mean() < 0.05
