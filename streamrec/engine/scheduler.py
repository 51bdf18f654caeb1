"""Advances many streams at once."""

from collections.abc import Sequence
from typing import Protocol

from ..events import Event
from ..hybrid.acoustic.network import Network
from ..hybrid.acoustic.pipeline import Chunk, FeaturePipeline, process_all


class Steppable(Protocol):
    """The half of `Stream` that the scheduler drives."""

    def load(self) -> tuple[FeaturePipeline, object | None] | None: ...

    def decode(self, chunks: Sequence[Chunk]) -> None: ...

    def take_events(self) -> list[Event]: ...


def step(streams: Sequence[Steppable]) -> list[list[Event]]:
    """Recognize all audio that was pushed into these streams, and return each one's events.

    The streams of one network go from samples to best paths in one call without the GIL, which scores their chunks in
    batches. A stream's events do not depend on the others.
    """
    ready = streams
    while ready:
        batches: dict[Network | None, list[tuple[Steppable, FeaturePipeline, object | None]]] = {}
        for stream in ready:
            if loaded := stream.load():
                batches.setdefault(loaded[0].network, []).append((stream, *loaded))
        ready = []
        for batch in batches.values():
            members, pipelines, searches = zip(*batch, strict=True)
            for stream, chunks in zip(members, process_all(pipelines, list(searches)), strict=True):
                stream.decode(chunks)
            ready += members
    return [stream.take_events() for stream in streams]
