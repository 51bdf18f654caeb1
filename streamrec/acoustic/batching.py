"""Joins the calls of several threads into one, whenever they would otherwise wait for a core."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

In = TypeVar("In")
Out = TypeVar("Out")

_LARGEST_BATCH = 8


class _Call(Generic[In, Out]):
    def __init__(self, given: In) -> None:
        self.given = given
        self.result: Out | BaseException
        self.leads: list[_Call[In, Out]] = []
        self.woken = threading.Lock()
        self.woken.acquire()


class Batcher(Generic[In, Out]):
    """It has no thread and never waits for a batch to fill: one of the callers runs each batch."""

    def __init__(self, run_all: Callable[[Sequence[In]], Sequence[Out]], cores: int) -> None:
        self._run_all, self._free_cores = run_all, cores
        self._waiting: deque[_Call[In, Out]] = deque()
        self._lock = threading.Lock()

    def run(self, given: In) -> Out:
        call: _Call[In, Out] = _Call(given)
        # The main thread never queues, because an interrupt there would leave a batch with no one to run it.
        if threading.current_thread() is threading.main_thread():
            return self._run_all([given])[0]
        with self._lock:
            self._waiting.append(call)
            self._start_batch()
        call.woken.acquire()
        if call.leads:
            batch, call.leads = call.leads, []
            self._lead(batch)
        if isinstance(call.result, BaseException):
            raise call.result
        return call.result

    def _start_batch(self) -> None:
        if self._waiting and self._free_cores:
            self._free_cores -= 1
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _LARGEST_BATCH))]
            batch[0].leads = batch
            batch[0].woken.release()

    def _lead(self, batch: list[_Call[In, Out]]) -> None:
        results: Sequence[Out | BaseException]
        try:
            results = self._run_all([call.given for call in batch])
        except BaseException as error:
            results = [error] * len(batch)
        with self._lock:
            self._free_cores += 1
            self._start_batch()
        for index, call in enumerate(batch):
            call.result = results[index]
            call.woken.release()
