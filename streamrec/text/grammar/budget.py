"""Limits the work of compiling a grammar, and stops it when its result is no longer wanted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...errors import DaemonError, GrammarError

BASE_WORK = 250_000
"""What the shortest input may take. A unit of work is about two microseconds."""
WORK_PER_CHARACTER = 4

_is_cancelled = ContextVar[Callable[[], bool]]("is_cancelled", default=lambda: False)


@contextmanager
def cancellable(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Compiling on this thread raises DaemonError soon after `is_cancelled` turns true."""
    token = _is_cancelled.set(is_cancelled)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


def check_cancelled() -> None:
    if _is_cancelled.get()():
        raise DaemonError("The stream was closed while its grammar compiled. Open it again.", "unknown_stream")


class Budget:
    """Work in proportion to the input's size, so that a short text which multiplies is refused early."""

    def __init__(self, work: int = BASE_WORK) -> None:
        self.left = work

    def allow(self, characters: int) -> None:
        self.left += WORK_PER_CHARACTER * characters

    def spend(self, work: int, error: Callable[[str], GrammarError]) -> None:
        check_cancelled()
        self.left -= work
        if self.left < 0:
            raise error("this grows too large when expanded. Use fewer optional parts, repeats and references.")
