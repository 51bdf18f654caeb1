"""What decides that an utterance is over."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from .timeline import Timeline
from .utterance import Cause, DecodedWord


class Progress(NamedTuple):
    """Of the utterance under way, in seconds and nats."""

    time: float
    length: float
    silence: float
    final_cost: float
    """How much worse than the best path is the best one that could end here."""
    has_grammar: bool


class Endpoint(NamedTuple):
    cause: Cause
    time: float
    draft: Sequence[DecodedWord] = ()
    """The built-in model's words."""


class Endpointer(Protocol):
    def check(self, timeline: Timeline, progress: Progress) -> Endpoint | None: ...
