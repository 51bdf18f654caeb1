"""A turn's written form. The mark and the capital at a pause are decided once the next words are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...contracts.family import Family
from ...contracts.timeline import Timeline
from ...contracts.utterance import DecodedWord
from ...util.arrays import Floats

MARKS = ".,;:!?"
_BEFORE_SECONDS, _AFTER_SECONDS = 1.6, 0.8
_STOPS = (".", "?", "!")
_WRITTEN_STOP = 1.5
"""In nats, for a stop that Whisper wrote when it heard the whole utterance and its pause."""
_FINISHED, _BROKEN_OFF = -1.2, -2.0
"""Log odds as the pause began. The silence since then also speaks for an end."""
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


class Junction(NamedTuple):
    mark: str
    is_capital: bool

    def forms(self, ending: Ending, first: str) -> tuple[str, str]:
        """The last written word before the pause and the first after it, as one text has them."""
        return ending.words[-1].rstrip(MARKS) + self.mark, _cased(first, self.is_capital)


def _cased(word: str, is_capital: bool) -> str:
    """One like "NASA" or "iPhone" stays."""
    return word if word[1:] != word[1:].lower() else word[:1].upper() + word[1:] if is_capital else word.lower()


def junction(
    family: Family, ending: Ending, words: Sequence[DecodedWord], timeline: Timeline, language: str
) -> Junction:
    last, first = ending.words[-1].rstrip(MARKS), (words[0].written or "").rstrip(MARKS)
    written = Junction(ending.words[-1][len(last) :], first[:1].isupper())
    if last[-1:].isdigit() and first[:1].isdigit():
        return Junction("", False)
    if written == ("", False):
        return written
    end = max(word.end for word in words if word.start < words[0].start + _AFTER_SECONDS)
    samples = np.concatenate([ending.samples, timeline.audio(words[0].start - _HALF_PAUSE_SECONDS, end + 0.04)])
    ways = [Junction(mark, True) for mark in ".?"]
    ways += [Junction(mark, is_capital) for mark in ("", ",") for is_capital in {False, written.is_capital}]
    texts = [f"{way.mark} {_cased(first, way.is_capital)}" for way in ways]
    if not (
        chances := family.continuations(samples, ending.earlier, " ".join([*ending.words[:-1], last]), texts, language)
    ):
        return written
    credits = [_WRITTEN_STOP * (way.mark in _STOPS and written.mark in _STOPS) for way in ways]
    best = ways[int(np.argmax(np.add(chances, credits)))]
    # Which stop it is shows better in the whole utterance.
    return best._replace(mark=written.mark) if best.mark in _STOPS and written.mark in _STOPS else best


def with_last_written(words: Sequence[DecodedWord], form: str) -> list[DecodedWord]:
    last = max((n for n, word in enumerate(words) if word.written), default=0)
    return [*words[:last], words[last]._replace(written=form), *words[last + 1 :]]


def closed(words: Sequence[DecodedWord], log_odds: float) -> Sequence[DecodedWord]:
    """A turn that seems finished ends in a stop, and one that was plainly broken off does not."""
    written = [word.written for word in words if word.written]
    if words[-1].closing is None or not written or not (bare := written[-1].rstrip(MARKS))[-1:].isalnum():
        return words
    mark, has_capitals = written[-1][len(bare) :], any(word[0].isupper() for word in written)
    if log_odds > _FINISHED and mark not in _STOPS and has_capitals:
        return with_last_written(words, f"{bare}.")
    return with_last_written(words, bare) if log_odds < _BROKEN_OFF and not bare[-1].isdigit() else words
