"""A turn's written form. The mark and the capital at a pause are decided once the next words are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...contracts.family import Family
from ...contracts.timeline import Timeline
from ...contracts.utterance import DecodedWord
from ...util.arrays import Floats

MARKS = ".,;:!?\u2026"
_BEFORE_SECONDS, _AFTER_SECONDS = 2.0, 1.2
_HALF_PAUSE_SECONDS = 0.12
"""Whisper takes any long pause for a sentence's end, so it hears the two sides with only this much of it each."""


class Ending(NamedTuple):
    """The end of an utterance, kept until the next one's words are known."""

    earlier: str
    words: list[str]
    samples: Floats


def ending_of(words: Sequence[DecodedWord], timeline: Timeline, start: float) -> Ending:
    """`words` are the turn's, and their last utterance began at `start`."""
    written, end = [word for word in words if word.written] or words, words[-1].end
    first = min(sum(word.start < max(end - _BEFORE_SECONDS, start) for word in written), len(written) - 1)
    samples = timeline.audio(written[first].start - 0.04, end + _HALF_PAUSE_SECONDS)
    texts = [word.written or word.word for word in written]
    return Ending(" ".join(texts[:first][-16:]), texts[first:], samples)


def junction(
    family: Family, ending: Ending, words: Sequence[DecodedWord], timeline: Timeline, language: str
) -> tuple[str, str]:
    """The last written word before a pause and the first after it, as one text has them."""
    last, first = ending.words[-1], words[0].written or words[0].word
    if last.rstrip(MARKS)[-1:].isdigit() and first[:1].isdigit():
        return last.rstrip(MARKS), first
    end = max(word.end for word in words if word.start < words[0].start + _AFTER_SECONDS)
    samples = np.concatenate([ending.samples, timeline.audio(words[0].start - _HALF_PAUSE_SECONDS, end + 0.04)])
    bare, upper = first.rstrip(MARKS), first[:1].upper() + first[1:]
    lower = first if bare[1:] != bare[1:].lower() else first.lower()  # Like "NASA" or "iPhone".
    ways = [(mark, upper) for mark in ".?"] + [(mark, form) for mark in ("", ",") for form in {lower: 0, first: 0}]
    said = " ".join([*ending.words[:-1], last.rstrip(MARKS)])
    chances = family.continuations(samples, ending.earlier, said, [f"{m} {w.rstrip(MARKS)}" for m, w in ways], language)
    if not chances:
        return last, first
    mark, form = ways[int(np.argmax(chances))]
    return last.rstrip(MARKS) + mark, form


def joined(before: Sequence[DecodedWord], after: Sequence[DecodedWord], forms: tuple[str, str]) -> list[DecodedWord]:
    last = max((n for n, word in enumerate(before) if word.written), default=0)
    return [
        *before[:last],
        before[last]._replace(written=forms[0]),
        *before[last + 1 :],
        after[0]._replace(written=forms[1]),
        *after[1:],
    ]
