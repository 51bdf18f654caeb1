"""One source as a source for each of its channels."""

from collections import deque
from collections.abc import Iterator

from ..errors import AudioError
from ..util.arrays import Floats
from .source import Gap, Source, WrappedSource

_Queue = deque[Floats | Gap | AudioError | None]


class _Channel(WrappedSource):
    def __init__(self, source: Source, shared: Iterator[Floats | Gap], queues: list[_Queue], number: int) -> None:
        super().__init__(source)
        self.channels, self._shared, self._queues, self._number = 1, shared, queues, number

    def blocks(self) -> Iterator[Floats | Gap]:
        own = self._queues[self._number]
        while True:
            if not own:
                item: Floats | Gap | AudioError | None
                try:
                    item = next(self._shared, None)
                except AudioError as error:
                    item = error
                for queue in self._queues:
                    queue.append(item)
            if (item := own.popleft()) is None:
                return
            if isinstance(item, AudioError):
                raise item
            yield item if isinstance(item, Gap) else item[:, self._number : self._number + 1]


def split_channels(source: Source) -> list[Source]:
    """A mono source for each channel. Read them in turn: one holds the blocks by which it is behind the others."""
    shared, queues = source.blocks(), [_Queue() for _ in range(source.channels)]
    return [_Channel(source, shared, queues, number) for number in range(source.channels)]
