"""A step between the recognizers and the events. A stream has one list of them, which runs in its order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..config import Config
from ..events import Event
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .family import Family, Hints
from .timeline import Timeline
from .utterance import Hypothesis, Utterance


class Chunk(NamedTuple):
    samples: Floats
    """Mono at 16 kHz."""
    rows: Floats
    """Of the filterbank, one for each 10 ms."""
    blocks: list[Any]
    """The built-in network's scores."""
    is_last: bool


@dataclass
class StreamState:
    """What a stream shares with its stages. Steering changes the config and the vocabulary."""

    config: Config
    vocabulary: Vocabulary
    timeline: Timeline
    family: Family | None
    """None under the quality `basic`."""
    hints: Hints
    is_recording: bool
    is_playing: bool = False
    """Whether the client's prompt is."""


class Stage:
    """The defaults change nothing."""

    wants_each_block = False
    """True to have `hear` called for every block of audio, and not only when the network has scored a chunk."""

    def __init__(self, stream: StreamState) -> None:
        self.stream = stream

    def check(self, config: Config) -> None:
        """Raise if the stream could not go on with these settings."""

    def begin(self) -> None:
        """The timeline has begun anew."""

    def hear(self, chunk: Chunk) -> list[Event]:
        """Its own events, before the recognizers get the chunk."""
        return []

    def wants_partial(self) -> bool:
        """Asked after each chunk of an utterance. True has the decoder take a step now, though none is due."""
        return False

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis | None:
        """The words to show next, or None to leave those that are `shown`."""
        return hypothesis

    def accepts(self, start: float, end: float) -> bool:
        """Whether a wake phrase or keyword that was spotted there counts."""
        return True

    def foresee(self, utterances: Sequence[Utterance]) -> Sequence[Utterance]:
        """In a recording, several results come at once. Gets them all, as the stages before it foresee them."""
        return utterances

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        """Gets each utterance with its real words, in order, while the timeline still has its audio."""
        return utterance

    def follow(self, events: Sequence[Event], is_last: bool) -> list[Event]:
        """Its own events, after those that a chunk or a change of grammar has given."""
        return []

    def late_events(self, may_wait: bool = False, must_finish: bool = False) -> list[Event]:
        """Of work on other threads: those that are ready, or else all, after waiting or at once."""
        return []

    def set_dialogue(self, state: str, utterance: int | None) -> bool:
        """False when it has no use for dialogue states."""
        return False
