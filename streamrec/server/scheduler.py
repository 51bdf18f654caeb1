"""Chooses the threads that run a request, by the work that it is expected to be, and measures what it was."""

import ctypes
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ..events import Event
from ..protocol import messages
from ..util.cores import usable_cores
from .batch import Member, feed_together
from .load import HEAVY_COST, Cost, Kind, Load
from .pool import Pool

Result = list[Event] | Exception

_LARGEST_BATCH, _LARGEST_HEAVY_BATCH = 8, 4
_LONG_STEP_SECONDS = 0.05
_LONG_TEXT_CHARACTERS = 2000
_STREAM_MEMORY_SECONDS = 4.0
_AHEAD_SECONDS, _CATCH_UP_SECONDS = 1.0, 2.0
_TRIM_EVERY_SECONDS = 30.0
"""No more often, because the pages must then be faulted in again."""


class Usage:
    """What the scheduler knows of one stream."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self._cost = Cost(kind.guessed_cost, _STREAM_MEMORY_SECONDS, _STREAM_MEMORY_SECONDS)
        self.compiles_slowly = False
        self._heavy_seconds_left = 0.0
        self._played_by = time.monotonic()

    def is_bulk_with(self, seconds: float) -> bool:
        """Count this audio, and say whether the stream is now sending faster than real time."""
        now = time.monotonic()
        self._played_by = min(max(self._played_by, now - _CATCH_UP_SECONDS) + seconds, now + 2 * _AHEAD_SECONDS)
        return self._played_by > now + _AHEAD_SECONDS

    def is_heavy_with(self, seconds: float) -> bool:
        cost = self._cost.value
        was_heavy = self._heavy_seconds_left > 0 or cost >= HEAVY_COST
        return self.kind.is_heavy or was_heavy or cost * seconds >= _LONG_STEP_SECONDS

    def note(self, cpu_seconds: float, audio_seconds: float) -> None:
        self._cost.add(cpu_seconds, audio_seconds)
        self._heavy_seconds_left -= audio_seconds
        # One unexpectedly long step is enough, because the next would delay a whole batch again.
        if audio_seconds and cpu_seconds > 2 * _LONG_STEP_SECONDS + HEAVY_COST * audio_seconds:
            self._heavy_seconds_left = _STREAM_MEMORY_SECONDS


@dataclass(slots=True)
class Work:
    request: messages.Open | messages.StreamRequest
    audio_seconds: float
    usage: Usage
    run: Callable[[], list[Event]]
    member: Member | None
    """The same work as `run`, in a form that can join a batch."""
    done: Callable[[Result, bool], None]
    """Gets the result, and whether the audio was bulk, on the worker's thread. It must not raise."""
    ready: float = field(default_factory=time.monotonic)


def _characters_to_compile(request: messages.Open | messages.StreamRequest) -> int:
    match request:
        case messages.Open() | messages.SetGrammar():
            return len(request.grammar or "") + sum(map(len, request.phrases or ())) + len(request.phrases or ())
        case messages.SetList():
            return sum(len(str(item)) for item in request.items[:10_000]) + 1
        case messages.Spot():
            return sum(map(len, request.keywords)) + len(request.keywords)
    return 0


def _trim_heap() -> None:
    """glibc keeps what each thread has freed, so a daemon would creep up to the sum of all its threads' peaks."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


class Scheduler:
    def __init__(self) -> None:
        cores = usable_cores()
        self.load, self._last_trim = Load(cores), time.monotonic()
        self._newly_batchable = 0
        self._light = Pool("light", cores, overrun_seconds=_LONG_STEP_SECONDS, max_threads=16 * cores)
        self._heavy = Pool("heavy", 2 * cores, overrun_seconds=0.5, max_threads=8 * cores, niceness=4)
        self._bulk = Pool("bulk", cores + 1, overrun_seconds=2.0, max_threads=4 * cores, niceness=8)
        # Compiling holds the GIL, so more threads would only slow the live streams. These keep their priority:
        # a thread that is descheduled with the GIL stops all the others.
        self._short_compile = Pool("compile", 1, overrun_seconds=2 * _LONG_STEP_SECONDS, max_threads=6)
        self._long_compile = Pool("long-compile", 1, overrun_seconds=3.0, max_threads=2)
        self._blocking = Pool("blocking", 64)
        self._pools = self._light, self._heavy, self._bulk, self._short_compile, self._long_compile, self._blocking
        self._batchable = {pool: deque[tuple[Work, Member]]() for pool in (self._light, self._heavy)}

    def submit(self, work: Work) -> None:
        """Work that can join a batch starts with the next `start_waiting`, together with all that came meanwhile."""
        pool = self._pool_for(work)
        if pool in self._batchable and work.member:
            self._batchable[pool].append((work, work.member))
            if pool is self._light:
                self._newly_batchable += 1
            else:  # Each takes a free thread, so heavy blocks share a batch only when they have had to wait.
                pool.submit(partial(self._run_batch, pool, _LARGEST_HEAVY_BATCH))
        else:
            pool.submit(partial(self._run_alone, pool, work))

    def submit_compile(self, task: Callable[[], None]) -> None:
        """For a gateway's own work on a large grammar."""
        self._long_compile.submit(task)

    def start_waiting(self) -> bool:
        """True if any work still waits for a thread."""
        for _ in range(0, self._newly_batchable, _LARGEST_BATCH):
            self._light.submit(partial(self._run_batch, self._light, _LARGEST_BATCH))
        self._newly_batchable = 0
        return sum(pool.start_waiting() for pool in self._pools) > 0

    def shutdown(self) -> None:
        for pool in self._pools:
            pool.shutdown()

    def _pool_for(self, work: Work) -> Pool:
        usage, seconds = work.usage, work.audio_seconds
        if isinstance(work.request, messages.Revisions):
            return self._blocking
        if characters := _characters_to_compile(work.request):
            # Rules multiply, so a short text can be much work too. That is known only once it has run.
            is_long = characters > _LONG_TEXT_CHARACTERS or usage.compiles_slowly
            return self._long_compile if is_long else self._short_compile
        if usage.kind.is_recording and not isinstance(work.request, messages.Open | messages.Boost):
            return self._bulk
        if seconds and usage.is_bulk_with(seconds):
            return self._bulk
        return self._heavy if usage.is_heavy_with(seconds) else self._light

    def _run_alone(self, pool: Pool, work: Work) -> None:
        started = time.thread_time()
        result: Result
        try:
            result = work.run()
        except Exception as error:
            result = error
        self._complete(pool, work, result, time.thread_time() - started)

    def _run_batch(self, pool: Pool, largest: int) -> None:
        """Takes the blocks that are waiting, and never waits for more. An earlier batch may have left none."""
        batch: list[tuple[Work, Member]] = []
        with suppress(IndexError):
            while len(batch) < largest:
                batch.append(self._batchable[pool].popleft())
        if not batch:
            return
        started, members = time.thread_time(), [member for _, member in batch]
        results = feed_together(members)
        shared = (time.thread_time() - started - sum(member.cpu_seconds for member in members)) / len(batch)
        for (work, member), result in zip(batch, results, strict=True):
            self._complete(pool, work, result, shared + member.cpu_seconds)

    def _complete(self, pool: Pool, work: Work, result: Result, cpu_seconds: float) -> None:
        usage, now = work.usage, time.monotonic()
        if pool in (self._short_compile, self._long_compile):
            usage.compiles_slowly = cpu_seconds > 2 * _LONG_STEP_SECONDS
        else:
            usage.note(cpu_seconds, work.audio_seconds)
        if work.audio_seconds:
            self.load.note(usage.kind, cpu_seconds, work.audio_seconds, None if pool is self._bulk else work.ready, now)
        work.done(result, pool is self._bulk)
        if now - self._last_trim > _TRIM_EVERY_SECONDS:
            self._last_trim = now
            _trim_heap()
