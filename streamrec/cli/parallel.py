"""Recognizes many files in one process for each core, since threads would contend for the GIL."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from ..config import Config
from ..engine.setup import Setup
from ..errors import StreamrecError
from ..events import Event
from ..util.cores import usable_cores
from .formats import READ, Track, Writer
from .one_file import Reading, transcribe_file

_WORTH_BYTES, _WORTH_FILES = 1_000_000, 12
"""Below both, starting the processes takes longer than it saves."""
_FILES_AHEAD_PER_CORE = 8


class Recorded(Writer):
    """Keeps a worker's events, for the main process to write."""

    def __init__(self, wants_all: bool) -> None:
        self._wants_all = wants_all
        self._events: list[tuple[Track, Event]] = []

    def event(self, track: Track, event: Event) -> None:
        if self._wants_all or isinstance(event, READ):
            self._events.append((track, event))

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        self._tracks, self._seconds, self._error = tracks, seconds, error

    def play(self, writer: Writer) -> str | None:
        """Returns the error message, if any."""
        for track, event in self._events:
            writer.event(track, event)
        writer.end(self._tracks, self._seconds, self._error)
        return self._error


def is_worth_it(names: Sequence[str]) -> bool:
    present = [path for path in map(Path, names) if os.path.exists(path)]
    # Another process could not read this one's pipes.
    if "-" in names or not all(path.is_file() and not path.is_relative_to("/dev") for path in present):
        return False
    is_enough = len(present) >= _WORTH_FILES or sum(path.stat().st_size for path in present) >= _WORTH_BYTES
    return usable_cores() > 1 and len(present) > 1 and is_enough


def _start_worker() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """A worker inherits the mask, so Ctrl-C cannot interrupt its imports with a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


_setup = cache(Setup.load)


def _transcribe(config: Config, name: str, reading: Reading, wants_all: bool) -> Recorded:
    recorded = Recorded(wants_all)
    setup = _setup(config) if wants_all else _setup(config).for_recordings()
    transcribe_file(name, reading, lambda _: setup.recognizer(), recorded)
    return recorded


def on_all_cores(config: Config, names: Sequence[str], reading: Reading, wants_all: bool) -> Iterator[Recorded]:
    """The results, in the order of `names`."""
    cores = min(usable_cores(), len(names))
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _start_worker)
    waiting: deque[Future[Recorded]] = deque()
    try:
        for number, name in enumerate(names, 1):
            with _sigint_blocked():
                waiting.append(pool.submit(_transcribe, config, name, reading, wants_all))
            while len(waiting) > (cores * _FILES_AHEAD_PER_CORE if number < len(names) else 0):
                yield waiting.popleft().result()
    except BrokenProcessPool as cause:
        raise StreamrecError("A worker was killed. If memory ran out, use fewer cores with `taskset`.") from cause
    finally:
        for worker in multiprocessing.active_children():
            worker.kill()
        pool.shutdown(cancel_futures=True)
