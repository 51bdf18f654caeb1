"""How loud speech is, which tells a near voice from a television or an echo. Levels are in dB below full scale."""

import copy

import numpy as np

from ..contracts.timeline import FRAME_SAMPLES
from ..util.arrays import Array, Floats
from .acoustic.network import Scores

SILENT = -120.0
_WINDOW = np.full(5, 0.2)


def frame_powers(samples: Floats) -> Array:
    powers: Array = samples[: len(samples) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES).var(axis=1)
    return powers


def levels(powers: Array) -> Array:
    """The level of the 100 ms around each frame."""
    smoothed: Array = 10 * np.log10(np.convolve(powers, _WINDOW)[2:-2] + 1e-12) if len(powers) else powers
    return smoothed


def peak(powers: Array) -> float:
    """The level of the loudest 100 ms."""
    return float(levels(powers).max(initial=SILENT))


def favour_silence(scores: Floats, bias: Floats, most_cost: float, frames: Array | slice = slice(None)) -> Floats:
    """A copy in which silence scores at most `most_cost` below the best state in these frames.

    The other states keep their order, so a soft word can still be heard there.
    """
    changed, chosen = scores.copy(), scores[frames].copy()
    chosen -= np.maximum((chosen + bias)[:, 1:].max(axis=1, initial=-1e6) - bias[0] - most_cost, 0)[:, None]
    chosen[:, 0] = 0
    changed[frames] = chosen
    return changed


def with_states(block: Scores, states: Floats) -> Scores:
    """A copy of the block with other state scores. Blocks are shared, so they must not change."""
    other = copy.copy(block)
    other.states = states
    return other


def speech_level(powers: Array, is_speech: Array, least_frames: int) -> float | None:
    """The 95th percentile of the level of the speech frames; None if there are too few."""
    return float(np.percentile(levels(powers)[is_speech], 95)) if is_speech.sum() >= least_frames else None
