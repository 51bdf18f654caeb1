"""The one batcher: it advances many streams at once, whichever recognizers they use."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from ..events import Event


class Batched(Protocol):
    """A `Family`, or the built-in network."""

    def step(self, members: Sequence[Any], /) -> None: ...


Job = tuple[Batched, Any]


class Steppable(Protocol):
    def jobs(self) -> Iterator[Job]:
        """Recognizes the audio that was pushed. It stops at each job, which must be done before it goes on."""

    def take_events(self) -> list[Event]: ...


def step(streams: Sequence[Steppable]) -> list[list[Event]]:
    """Recognize all audio that was pushed into these streams, and return each one's events."""
    run_jobs([stream.jobs() for stream in streams])
    return [stream.take_events() for stream in streams]


def run_jobs(running: Sequence[Iterator[Job]]) -> None:
    """Jobs for the same recognizer are done as one batch, which changes no result."""
    while waiting := [(each, job) for each in running if (job := next(each, None))]:
        batches: dict[Batched, list[Any]] = {}
        for _, (recognizer, member) in waiting:
            batches.setdefault(recognizer, []).append(member)
        for recognizer, members in batches.items():
            recognizer.step(members)
        running = [each for each, _ in waiting]
