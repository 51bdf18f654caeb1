"""Whether somebody spoke, and whether Whisper's words are theirs or were invented for a noise.

`tools/data/fit_speech_scores.py` fits the weights.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord
from ..text.numbers import CARDINALS
from .words import WrittenWord

VOICE_WEIGHTS = (-7.033, 2.943, 0.32)
"""Logistic weights of `voice_evidence`."""
SPEECH_WEIGHTS = (-6.603, 2.788, 0.31, 4.215, -0.834)
"""Of `speech_evidence`. They also hold for a Whisper whose no-speech probability is always 0."""
ANSWER_WEIGHTS = (3.25, 2.25)
"""In nats, of `answer_evidence`."""
_ANSWERS = frozenset((*CARDINALS, "yes", "no"))
_ANSWER_OF = {"won": "one", "to": "two", "too": "two", "for": "four", "fore": "four", "ate": "eight", "know": "no"}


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


def answer_spellings(heard: Sequence[DecodedWord]) -> list[str]:
    """How Whisper might begin to write the one word that the hybrid has heard."""
    words = [_ANSWER_OF.get(word.word, word.word) for word in heard if len(heard) == 1]
    return [f" {form}" for word in words for form in (word, word.capitalize())]


def answer_evidence(words: Sequence[WrittenWord], heard: Sequence[DecodedWord]) -> tuple[float, ...]:
    """For an English word alone. With no context, Whisper leans to "for" and "yeah" over "four" and "yes"."""
    if len(words) != 1:
        return 0.0, 0.0
    word = words[0].spoken
    alike = (each.confidence for each in heard if _ANSWER_OF.get(each.word, each.word) == _ANSWER_OF.get(word, word))
    return -math.log(1 - min(max(alike, default=0.0), 0.98)), float(word in _ANSWERS)
