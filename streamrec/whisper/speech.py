"""Whether somebody spoke, and whether Whisper's words are theirs or were invented for a noise.

`tools/data/fit_speech_scores.py` fits the weights.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..contracts.timeline import Timeline
from ..text.numbers import CARDINALS
from .words import WrittenWord

VOICE_WEIGHTS = (-7.41, 2.902, 0.306)
"""Logistic weights of `voice_evidence`."""
SPEECH_WEIGHTS = (-7.372, 2.889, 0.277, 3.967, -0.744)
"""Of `speech_evidence`. They also hold for a Whisper whose no-speech probability is always 0."""
ANSWER_WEIGHTS = (2.5, 1.75)
"""In nats, of `answer_evidence`."""
_ANSWERS = frozenset((*CARDINALS, "yes", "no"))


def voice_evidence(timeline: Timeline, start: float, end: float) -> tuple[float, ...]:
    """How firmly, and for how long, the network rules out silence and noise. That is alike in every language."""
    strength = timeline.strength(start, end)
    spoken = strength[strength > 0]
    return 1.0, float(spoken.sum()) / max(len(spoken), 1), math.log(timeline.speech_seconds(start, end) + 0.02)


def has_voice(timeline: Timeline, start: float, end: float) -> bool:
    return bool(np.dot(voice_evidence(timeline, start, end), VOICE_WEIGHTS) > 0)


def speech_evidence(voice: Sequence[float], words: Sequence[WrittenWord], no_speech: float) -> tuple[float, ...]:
    """The hybrid can confirm words, but has no veto. Whisper is as sure of invented words as of a hard language's."""
    return *voice, min(sum(word.support for word in words), 2.0), no_speech


def is_speech(evidence: Sequence[float]) -> bool:
    return bool(np.dot(evidence, SPEECH_WEIGHTS) > 0)


def answer_evidence(words: Sequence[WrittenWord]) -> tuple[float, ...]:
    """For an English word alone. With no context, Whisper leans to "for" and "yeah" over "four" and "yes"."""
    if len(words) != 1:
        return 0.0, 0.0
    return -math.log(1 - min(words[0].support, 0.98)), float(words[0].spoken in _ANSWERS)
