"""Joins the decoder passes of live streams on different threads, so that they share one reading of the weights."""

import threading
from dataclasses import dataclass

from .backend import Backend, TokenBatch


@dataclass
class _Request:
    batch: TokenBatch
    is_taken: bool = False
    is_done: bool = False


class PassBatcher:
    """A thread that finds all lanes busy waits, and the next free lane takes all who wait as one batch."""

    def __init__(self, backend: Backend, lanes: int) -> None:
        self._backend, self._free, self._changed = backend, lanes, threading.Condition()
        self._waiting: list[_Request] = []

    def decode(self, batch: TokenBatch) -> None:
        own = _Request(batch)
        with self._changed:
            self._waiting.append(own)
            self._changed.wait_for(lambda: own.is_done or (not own.is_taken and self._free > 0))
            if own.is_done:
                return
            taken, self._waiting, self._free = self._waiting, [], self._free - 1
            for request in taken:
                request.is_taken = True
        is_done = False
        try:
            self._backend.decode([request.batch for request in taken])
            is_done = True
        finally:
            with self._changed:
                self._free += 1
                for request in taken:
                    request.is_done = request.is_taken = is_done
                # After a failure, the others try for themselves.
                self._waiting += [request for request in taken if not is_done and request is not own]
                self._changed.notify_all()
