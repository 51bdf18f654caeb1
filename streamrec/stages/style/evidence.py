"""What a take's pitch, loudness and timing say about its style, against what is normal for its speaker."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ...hybrid.search.forced import Alignment
from ...util.arrays import Floats
from .model import HYPER, NORMAL, StyleModel

Measures = dict[str, float]

_RANGES = {
    "pitch": (-6, 10),  # Semitones.
    "contour": (-6, 6),  # Semitones between the low and the high end of the pitch.
    "loudness": (-10, 14),  # dB.
    "tilt": (-6, 8),  # dB.
    "slowness": (-0.4, 0.6),  # Log of the phones' durations over their usual ones.
    "durations": (-0.4, 0.6),  # Log likelihood ratio for each phone.
    "pauses": (-0.2, 0.25),  # Their share of the take.
}
"""Each measure is clipped to its range, so that one faulty measure cannot decide alone."""
_OF_THE_MICROPHONE = ("loudness", "tilt")
_ANY_VOICE_SEMITONES = 8
"""For an unknown speaker, pitch counts as evidence only this far above the typical pitch."""

CRITERIA = {
    "combined": (*_RANGES, "likelihood"),
    "prosody": tuple(_RANGES),
    "likelihood": ("likelihood",),
    "rate": ("slowness",),
    "pitch": ("pitch",),
    "contour": ("contour",),
    "dialogue": (),
}
_DURATION_SPREAD = 0.45
_FEWEST_VOICED_FRAMES = 4
_REMEMBERED_TURNS, _RETENTION = 8, 0.95
_ONE_VOICE_SEMITONES, _KNOWN_WEIGHT, _MOST_VOICES = 5, 1.2, 4
_STEADY_SPREADS = {"slowness": 0.14, "durations": 0.17, "pauses": 0.03}
"""Timing that varies no more than this counts in full. Set on calm consultations, for 2 to 3% of false alarms."""


def judgement_name(criterion: str, knows_speaker: bool) -> str:
    return f"{criterion}, {'known speaker' if knows_speaker else 'stranger'}"


def _quantile(ordered: Floats, share: float) -> float:
    """Like `np.quantile`, but fifty times as fast."""
    below, part = divmod(share * (len(ordered) - 1), 1)
    return float(ordered[int(below)]) * (1 - part) + float(ordered[int(below) + (part > 0)]) * part


def measure(model: StyleModel, alignment: Alignment, prosody: Floats) -> Measures:
    words = alignment.words
    hertz, loudness, tilt = np.concatenate([prosody[word.start : word.end] for word in words]).T
    _, phones, starts, ends = alignment.phones.T
    frames, usual = ends - starts, model.phone_frames[:, phones]
    surprise = (np.log(frames / usual) ** 2).sum(axis=1) / (2 * _DURATION_SPREAD**2)
    pauses = sum(after.start - before.end for before, after in pairwise(words))
    measures = {
        "loudness": 10 * np.log10(np.exp(loudness.astype(float) * (math.log(10) / 10)).sum() / len(loudness)),
        "slowness": math.log(frames.sum() / usual[NORMAL].sum()),
        "durations": (surprise[NORMAL] - surprise[HYPER]) / len(frames),
        "pauses": pauses / (words[-1].end - words[0].start),
    }
    if len(semitones := 12 * np.log2(np.sort(hertz[hertz > 0]) / 100)) >= _FEWEST_VOICED_FRAMES:
        low, middle, high = (_quantile(semitones, share) for share in (0.15, 0.5, 0.85))
        measures |= {"pitch": middle, "contour": high - low, "tilt": _quantile(np.sort(tilt[hertz > 0]), 0.5)}
    return {name: float(value) for name, value in measures.items() if math.isfinite(value)}


def evidence_of(measures: Measures, normal: Measures | None, typical: Mapping[str, float]) -> Measures:
    """How far each measure is from the speaker's `normal`, or from `typical` if the speaker is unknown."""
    if normal is None:
        normal = {name: value for name, value in typical.items() if name not in _OF_THE_MICROPHONE}
        if "pitch" in measures and "pitch" in normal:
            normal["pitch"] = min(normal["pitch"] + _ANY_VOICE_SEMITONES, measures["pitch"])
    return {
        name: min(max(measures[name] - normal[name], low), high)
        for name, (low, high) in _RANGES.items()
        if name in measures and name in normal
    }


class _Voice:
    def __init__(self) -> None:
        self.normal: Measures = {}
        self.weight = 0.0

    def distance(self, measures: Measures) -> float:
        """In semitones. Without a pitch, nothing speaks against this voice."""
        return abs(measures["pitch"] - self.normal["pitch"]) if "pitch" in measures and "pitch" in self.normal else 0.0

    def learn(self, measures: Measures, weight: float) -> None:
        self.weight = min(self.weight + weight, _REMEMBERED_TURNS)
        for name, value in measures.items():
            normal = self.normal.get(name, value)
            self.normal[name] = normal + (value - normal) * weight / self.weight


class Speakers:
    """What is normal for each voice on a stream, and how much their timing varies.

    Pitch tells the voices apart: it needs no speaker model, and voices of one pitch can share what is normal.
    """

    def __init__(self) -> None:
        self._voices: list[_Voice] = []
        """The latest first."""
        self._takes, self._squares = 0.0, dict.fromkeys(_STEADY_SPREADS, 0.0)

    def normal(self, measures: Measures) -> Measures | None:
        """Of the nearest voice that has spoken calmly more than once, or else of the one that is known best."""
        if known := [voice for voice in self._voices if voice.weight >= _KNOWN_WEIGHT]:
            return min(known, key=lambda voice: voice.distance(measures)).normal
        return max(self._voices, key=lambda voice: voice.weight).normal if self._voices else None

    def discount(self, name: str) -> float:
        """In conversation people drawl and hesitate, so a measure counts less the more it varies in normal takes."""
        if name not in _STEADY_SPREADS:
            return 1.0
        steady = _STEADY_SPREADS[name] ** 2
        return min((1 + self._takes) * steady / (steady + self._squares[name]), 1.0)

    def learn(self, measures: Measures, chance_of_hyper: float) -> None:
        # Every take counts a little, or a new speaker with a higher voice would seem to hyperarticulate for ever.
        weight = max(1 - chance_of_hyper, 0.1)
        if normal := self.normal(measures):
            evidence, self._takes = evidence_of(measures, normal, {}), _RETENTION * self._takes + weight
            for name, squares in self._squares.items():
                self._squares[name] = _RETENTION * squares + weight * evidence.get(name, 0) ** 2
        near = [voice for voice in self._voices if voice.distance(measures) <= _ONE_VOICE_SEMITONES]
        own = min(near, key=lambda voice: voice.distance(measures)) if near else _Voice()
        own.learn(measures, weight)
        self._voices = [own, *(voice for voice in self._voices if voice is not own)][:_MOST_VOICES]
        for voice in self._voices[1:]:
            voice.weight *= _RETENTION
