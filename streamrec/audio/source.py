"""The interface of an audio input: a microphone, a file or a pipe."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..util.arrays import Floats

BLOCK_SECONDS = 0.1


class DecodedChunk(NamedTuple):
    """What a decoder yields. Its rate and channels may differ from those of the chunk before."""

    frames: Floats
    sample_rate: int
    total_seconds: float | None
    """The best estimate so far of the whole recording's length."""


@dataclass(frozen=True)
class Gap:
    """Frames that were lost at this point of the audio."""

    frames: int
    fault: str | None = None
    """What is wrong with the device. None means an overrun: frames arrived faster than they were read."""


class Source(Protocol):
    sample_rate: int
    channels: int

    @property
    def seconds(self) -> float | None:
        """The length, for showing progress. It may be an estimate, which improves as the audio is read."""

    @property
    def lag(self) -> float:
        """Seconds of audio that have arrived but were not yet taken."""

    def blocks(self) -> Iterator[Floats | Gap]:
        """Frames by channels. A fault raises AudioError after all that could be read."""

    def close(self) -> None: ...


class WrappedSource:
    """The base of a source that changes the blocks of another."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.sample_rate, self.channels, self.lag = source.sample_rate, source.channels, 0.0

    @property
    def seconds(self) -> float | None:
        return self._source.seconds

    def close(self) -> None:
        self._source.close()


class Paced(WrappedSource):
    """Plays a source no faster than real time."""

    def blocks(self) -> Iterator[Floats | Gap]:
        due = time.monotonic()
        for block in self._source.blocks():
            due += (block.frames if isinstance(block, Gap) else len(block)) / self.sample_rate
            time.sleep(max(due - time.monotonic(), 0))
            self.lag = max(time.monotonic() - due, 0)
            yield block
