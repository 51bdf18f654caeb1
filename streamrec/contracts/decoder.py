"""What the engine asks of a decoder. Every time is in seconds from the start of the stream."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeVar

from ..events import Alternative
from ..text.vocabulary import Vocabulary
from ..util.arrays import Array, Floats

Input = TypeVar("Input", contravariant=True)
PENDING = "pending"
"""The quality of a placeholder, whose real result comes later."""

LEAD_SECONDS = 0.5
"""A second decoder hears so much before an onset, since the hybrid notices a soft first word late."""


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
    """None for that of the hybrid's model."""


class Endpoint(NamedTuple):
    cause: Literal["pause", "length", "end"]
    """An endpoint rule fired, the utterance reached its longest, or the audio ended."""
    time: float
    """How far the hybrid has decoded."""
    hybrid: Result | None = None
    """For a second decoder: the hybrid's own result."""


class Decoder(Protocol[Input]):
    """`shown` is what the stream's events have said of the utterance. Its committed words must lead every answer."""

    def advance(self, given: Input, /) -> None:
        """Take the next chunk."""

    def partial(self, shown: Hypothesis) -> Hypothesis | None:
        """The best words so far, or None when there is nothing new."""

    def finalize(self, shown: Hypothesis, endpoint: Endpoint) -> Result:
        """End the utterance."""


class Evidence(NamedTuple):
    """One chunk of audio with what the hybrid made of it. Chunks do not depend on how the caller cut the audio."""

    samples: Floats
    """Mono at 16 kHz. They follow those of the last chunk without a gap."""
    is_speech: Array
    """A flag for each 20 ms from `frames_start` on. These lag the samples by the network's look-ahead."""
    frames_start: float
    words: Sequence[DecodedWord]
    """The hybrid's best words since it last restarted, which it does at each endpoint and during long silences."""


class SecondDecoder(Decoder[Evidence], Protocol):
    """Supplies the words of dictation, while the hybrid decides where speech starts and ends.

    `advance` gets every chunk, also between utterances and under a grammar, and before the calls that the chunk causes.
    An utterance that it is to transcribe runs from `start_utterance` to `finalize` or `cancel`.
    """

    def begin(self, time: float) -> None:
        """The next samples start at `time`, and do not follow on from the last."""

    def start_utterance(self, time: float, vocabulary: Vocabulary) -> None:
        """Speech began at `time`, which is already past."""

    def cancel(self) -> Result | None:
        """Drop the utterance, for a grammar switch. It may return an empty result that says what heard the words."""
