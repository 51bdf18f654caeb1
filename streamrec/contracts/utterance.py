"""Words, as recognizers give them and stages change them. Every time is in seconds from the start of the stream."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ..events import Alternative, Event
from ..text.vocabulary import Vocabulary

Sentence = tuple[str, ...]
Cause = Literal["pause", "length", "end"]
"""An endpoint rule fired, the utterance was cut while speech went on, or the audio ended."""

DICTATION_THRESHOLD_SHARE = 0.3
"""Of the rejection threshold. A dictated word is often unsure only because of its homophones."""
SHARPNESS = 0.7
"""Turns a difference of costs into log odds."""


class DecodedWord(NamedTuple):
    word: str
    """In its spoken form."""
    start: float
    end: float
    confidence: float
    stability: float = 1.0
    """The probability that the utterance stays as it is up to this word."""
    written: str | None = None
    """With capitals and punctuation. Empty when the word before has it all, and None when it is just `word`."""
    labels: Mapping[str, Any] = {}
    """What stages have found out about it."""
    speaker: str | None = None
    overlapped: bool = False
    closing: float | None = None
    """The recognizer's probability of a closing mark after it, where it is the last word."""

    def named_fields(self) -> dict[str, Any]:
        """Those that a word of an event has beyond the first four."""
        written = self.word if self.written is None else self.written
        return {"written": written, "labels": dict(self.labels), "speaker": self.speaker, "overlapped": self.overlapped}


class Hypothesis(NamedTuple):
    """The whole utterance so far."""

    words: Sequence[DecodedWord] = ()
    committed: int = 0
    """How many leading words will never change."""


class Result(NamedTuple):
    words: Sequence[DecodedWord]
    """The whole utterance, committed words included. Empty when it is rejected."""
    confidence: float
    alternatives: tuple[Alternative, ...] = ()
    """Best first. With none, the words themselves are the only one."""
    slots: Mapping[str, str] = {}
    quality: str = "basic"
    language: str | None = None
    """None for that of the built-in model."""
    is_unclear: bool = False
    """It was speech, though it has no words."""
    notices: tuple[Event, ...] = ()


class Utterance(NamedTuple):
    """A stage returns it with `_replace`, and so keeps the fields that it does not know."""

    number: int
    start: float
    end: float
    """Of the speech, as voice activity has it."""
    cause: Cause
    result: Result
    committed: int
    """So many leading words have been committed. A stage may only label them."""
    vocabulary: Vocabulary
    is_constrained: bool
    """Whether a grammar or a repair has ruled out answers."""
    is_dictated: bool
    """Whether the family's decoder gave the words, rather than the built-in model."""
    fields: Mapping[str, Any] = {}
    """Further fields of the final, like `style`."""
    events: tuple[Event, ...] = ()
    """They are sent just before the final."""
    has_grammar: bool = False

    def with_words(self, words: Sequence[DecodedWord]) -> "Utterance":
        return self._replace(result=self.result._replace(words=words))


def spread(spoken: Sequence[str], text: str, start: float, end: float) -> tuple[DecodedWord, ...]:
    """The spoken words of one written word, which share its time by their lengths."""
    lengths = [0, *itertools.accumulate(len(word) + 2 for word in spoken)]
    edges = [start + (end - start) * length / lengths[-1] for length in lengths]
    return tuple(
        DecodedWord(word, edges[n], edges[n + 1], 0.0, written="" if n else text) for n, word in enumerate(spoken)
    )


def mean_confidence(words: Sequence[DecodedWord]) -> float:
    return sum(word.confidence for word in words) / max(len(words), 1)


def rival_probabilities(best: float, cost_deltas: Sequence[float]) -> list[float]:
    """For sentences that cost this much more than the best one: they share at most what it leaves."""
    odds = [math.exp(-SHARPNESS * cost_delta) for cost_delta in cost_deltas]
    scale = min(best, (1 - best) / (sum(odds) + 1e-30))
    return [scale * odd for odd in odds]
