"""Feeds one block to each of several streams in one step of the engine."""

import time
from collections.abc import Callable, Iterator, Sequence

from ..audio.conditioner import Block
from ..engine.scheduler import Job, step
from ..engine.stream import Stream
from ..events import Event


class Member:
    """A stream in a batch. It keeps the stream's own failure and decoding time apart from the others'."""

    def __init__(self, stream: Stream, block: Block, record: Callable[[list[Event]], list[Event]]) -> None:
        self.stream, self.block, self._record = stream, block, record
        self.error: Exception | None = None
        self.cpu_seconds = 0.0

    def jobs(self) -> Iterator[Job]:
        started = time.thread_time()
        try:
            for job in self.stream.jobs():
                self.cpu_seconds += time.thread_time() - started
                yield job
                started = time.thread_time()
        except Exception as error:
            self.error = error
        self.cpu_seconds += time.thread_time() - started

    def take_events(self) -> list[Event]:
        try:
            return [] if self.error else self._record(self.stream.take_events())
        except Exception as error:
            self.error = error
            return []


def feed_together(members: Sequence[Member]) -> list[list[Event] | Exception]:
    try:
        for member in members:
            member.stream.push(member.block)
        return [member.error or events for member, events in zip(members, step(members), strict=True)]
    except Exception as error:  # The part that they share has failed.
        return [error] * len(members)
