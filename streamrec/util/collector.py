"""Keeps Python's garbage collector from stalling other threads."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 2**31 - 1
_lock = threading.Lock()
_thresholds: list[tuple[int, ...]] = []
"""The collector's thresholds as each active caller found them. The first are the program's own."""


@contextmanager
def without_full_collections() -> Iterator[None]:
    """For work that holds very many objects for a while. A full collection would keep the GIL while it walks them all.

    Young objects are still collected, which is quick.
    """
    with _lock:
        _thresholds.append(gc.get_threshold())
        gc.set_threshold(_thresholds[0][0], _thresholds[0][1], _NEVER)
    try:
        yield
    finally:
        with _lock:
            before = _thresholds.pop()
            if not _thresholds:
                gc.set_threshold(*before)
