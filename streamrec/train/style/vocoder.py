"""Makes normal speech hyperarticulated with the WORLD vocoder, by the changes that Soltau measured, or louder."""

from dataclasses import dataclass

import numpy as np
import pyworld

from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.context import context_phones
from ...text.lexicon.phones import ATTRIBUTES, PHONES, SILENCE
from ...util.arrays import Array, Floats, Ints

# How much longer each class of phones becomes: tables 3.4 and 3.5. Of an affricate's classes, the first counts.
_CLASSES = (
    (ATTRIBUTES["plosive"], 0.44),
    ({"M", "N", "NG"}, 0.33),
    (ATTRIBUTES["fricative"], 0.26),
    (ATTRIBUTES["lateral"], 0.29),
    (ATTRIBUTES["approximant"], 0.32),
    ({"SIL"}, 0.0),
    (set(PHONES), 0.16),
)
_LENGTHENING = np.array([next(more for members, more in _CLASSES if phone in members) for phone in PHONES])
_IS_VOWEL = np.array([phone not in ATTRIBUTES["consonantal"] and phone != "SIL" for phone in PHONES])
_FRAME_MILLISECONDS = 10
_CALM_SHARE = 0.4


@dataclass(frozen=True)
class Effort:
    """How one speaker repeats themselves. The defaults change nothing."""

    lengthening: float = 0.0
    """As a multiple of the thesis's mean."""
    pause_chance: float = 0.0
    semitones: float = 0.0
    pitch_range: float = 1.0
    formant_scale: float = 1.0
    vowel_contrast: float = 1.0
    tilt_per_octave: float = 0.0
    decibels: float = 0.0

    @classmethod
    def draw(cls, random: np.random.Generator) -> "Effort":
        """A calm repair, or one with a raised voice."""
        return cls.calm(random) if random.random() < _CALM_SHARE else cls.raised(random)

    @classmethod
    def calm(cls, random: np.random.Generator) -> "Effort":
        """As most of the thesis's speakers did: slower, at their usual pitch and formants (tables 3.9 and 3.11)."""
        slow = random.uniform(0.35, 1)
        return cls(2.4 * slow, random.choice([0, 0.9 * slow]), random.normal(0, 0.85), decibels=random.normal(1, 1.5))

    @classmethod
    def raised(cls, random: np.random.Generator) -> "Effort":
        """As an annoyed speaker does: some mix of slower and clearer, and of louder, higher and brighter."""
        slow, loud = random.permutation([random.uniform(0.5, 1), random.uniform(-0.15, 1)])
        semitones = 8 * loud + random.normal(0, 1.5)
        return cls(
            2.4 * slow,
            random.choice([0, 0.9 * max(slow, 0)]),
            semitones,
            1 + 0.8 * max(loud, 0) * random.random(),
            1 + 0.008 * semitones + random.normal(0, 0.015),
            1 + 0.25 * max(slow, 0),
            4 * loud * random.uniform(0.3, 1.2),
            11 * loud + random.normal(0, 1.5),
        )


class Vocoded:
    """One recording, analysed once and said again in any manner."""

    def __init__(self, wave: Floats, contexts: Ints) -> None:
        samples = wave.astype(np.float64)
        rough, times = pyworld.dio(samples, SAMPLE_RATE, frame_period=_FRAME_MILLISECONDS)
        self._hertz = pyworld.stonemask(samples, rough, times, SAMPLE_RATE)
        self._envelope = np.log(pyworld.cheaptrick(samples, self._hertz, times, SAMPLE_RATE))
        self._aperiodicity = pyworld.d4c(samples, self._hertz, times, SAMPLE_RATE)
        self._contexts = contexts[np.minimum(np.arange(len(times)) // 2, len(contexts) - 1)]
        self._level = float(np.std(wave))

    def say(self, effort: Effort, random: np.random.Generator) -> tuple[Floats, Ints]:
        """The new recording, and the context of each 20 ms of it."""
        phones, neighbours, halves, between_words = (part[self._contexts] for part in context_phones(len(PHONES)))
        ends = np.cumsum(1 + effort.lengthening * _LENGTHENING[phones])
        sources = np.searchsorted(ends, np.arange(0.5, ends[-1]))
        starts_word = (np.diff(halves, prepend=1) > 0) & (between_words > 0) & (phones * neighbours != SILENCE)
        paused = np.flatnonzero(starts_word & (random.random(len(phones)) < effort.pause_chance))
        places = np.searchsorted(sources, paused).repeat(random.integers(8, 30, len(paused)))
        sources = np.insert(sources, places, -1)

        # One more frame, the last, stands for a pause: the recording's own quietest sound.
        envelope = self._shaped(effort, _IS_VOWEL[phones])
        quiet = envelope[np.argsort(envelope.mean(axis=1))[:5]].mean(axis=0)
        envelope = np.exp(np.vstack([envelope, quiet]))[sources]
        aperiodicity = np.vstack([self._aperiodicity, np.full(len(quiet), 0.999)])[sources]
        hertz = np.append(self._pitch(effort), 0)[sources]
        wave = pyworld.synthesize(hertz, envelope, aperiodicity, SAMPLE_RATE, _FRAME_MILLISECONDS)
        wave *= self._level * 10 ** (effort.decibels / 20) / (wave.std() + 1e-12)
        return wave.astype(np.float32), np.append(self._contexts, np.int32(0))[sources][1::2][: len(wave) // 320]

    def _pitch(self, effort: Effort) -> Array:
        usual = np.median(self._hertz[self._hertz > 0]) if self._hertz.any() else 100.0
        hertz: Array = usual * (self._hertz / usual) ** effort.pitch_range * 2 ** (effort.semitones / 12)
        return hertz.clip(0, 600)

    def _shaped(self, effort: Effort, is_vowel: Array) -> Array:
        envelope, hertz = self._envelope.copy(), np.linspace(0, SAMPLE_RATE / 2, self._envelope.shape[1])
        if is_vowel.any():
            # Each vowel moves away from the speaker's mean vowel, as formants do in clear speech.
            shapes = envelope[is_vowel] - envelope[is_vowel].mean(axis=1, keepdims=True)
            envelope[is_vowel] += (effort.vowel_contrast - 1) * (shapes - shapes.mean(axis=0))
        moved = np.round(np.arange(len(hertz)) / effort.formant_scale).astype(int).clip(0, len(hertz) - 1)
        tilted: Array = envelope[:, moved] + np.log(10) / 10 * effort.tilt_per_octave * np.log2(hertz.clip(300, 2400))
        return tilted
