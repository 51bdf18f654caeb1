import numpy as np
import pytest
from support import audio

from streamrec.audio.conditioner import Conditioner


def without_offset(wave):
    outputs = [0.0]
    for step in np.diff(wave.astype(float), prepend=wave[0]):
        outputs.append(step + (1 - 2 * np.pi * 15 / 16000) * outputs[-1])
    return np.array(outputs[1:])


def mix(*channels):
    conditioner = Conditioner(16000, len(channels))
    return np.concatenate([conditioner.process(np.stack(channels, axis=1)), conditioner.finish()])


def test_the_kernel_matches_a_plain_reference():
    wave = audio("yes")
    clean = without_offset(wave)
    assert mix(wave + 0.3) == pytest.approx(clean, abs=1e-5)
    # Each channel weighs as much as it is loud, and the opposed one is flipped.
    assert mix(wave, -wave / 2) == pytest.approx(clean * (2 / 3 + 1 / 3 / 2), abs=1e-5)


def test_speakers_on_separate_channels_are_both_kept():
    first, second = audio("yes"), audio("seven")
    mixed = mix(np.pad(first, (0, len(second))), np.pad(second, (len(first), 0)))
    assert np.corrcoef(mixed[: len(first)], first)[0, 1] > 0.95
    assert np.corrcoef(mixed[len(first) :], second)[0, 1] > 0.9
