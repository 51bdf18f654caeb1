"""Messages and progress on the terminal."""

import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_QUIET_SECONDS, _PLAIN_REPORT_SECONDS = 0.5, 15
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029"  # Controls and line breaks.
    r"\u202a-\u202e\u2066-\u206f"  # Bidirectional embeddings, overrides and isolates.
    r"\ud800-\udfff\ufeff\ufff9-\ufffb\U000e0000-\U000e007f]"  # Undecoded bytes, and what hides text.
)
"""Not all that `str.isprintable` refuses: real text needs joiners, direction marks and other kinds of space."""


def printable(text: str) -> str:
    """A file name or a word must not steer the terminal."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def note(message: str) -> None:
    # One write, or another thread's note could land before the line's end.
    print(f"{printable(message)}\n", end="", file=sys.stderr, flush=True)


def complain(message: str) -> None:
    note(f"streamrec: {message}")


@contextmanager
def on_stop_signal(stop: Callable[[], None]) -> Iterator[None]:
    """The first SIGINT or SIGTERM calls `stop`; a second one acts as usual."""

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(*_: object) -> None:
        restore()
        stop()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        restore()


@contextmanager
def progress() -> Iterator[Callable[[str, float | None], None]]:
    """Gives a function that takes the stage and the share done. A bar on a terminal; a line now and then in a log."""
    started = last_line = time.monotonic()
    bar, shown_stage = None, None
    first_seen: dict[str, tuple[float, float]] = {}

    def report(stage: str, done: float | None) -> None:
        nonlocal bar, last_line, shown_stage
        now = time.monotonic()
        if not sys.stderr.isatty():
            since, done_then = first_seen.setdefault(stage, (now, done or 0))
            if now - last_line > _PLAIN_REPORT_SECONDS:
                last_line = now
                left = (now - since) * (1 - done) / (done - done_then) if done and done > done_then else None
                ahead = "" if left is None else f", {timedelta(seconds=round(left))} left"
                note(stage if done is None else f"{stage}: {done:.0%}{ahead}")
        elif done is None or now - started > _QUIET_SECONDS:
            if bar is None:
                from rich import console, progress

                columns = (
                    progress.TextColumn("{task.description}", markup=False),
                    *progress.Progress.get_default_columns()[1:],
                )
                bar = progress.Progress(
                    *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
                )
                bar.start()
            if stage != shown_stage:
                for task in bar.task_ids:
                    bar.remove_task(task)
                bar.add_task(printable(shown_stage := stage), total=None if done is None else 1)
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield report
    finally:
        if bar is not None:
            bar.stop()


@contextmanager
def stages() -> Iterator[Callable[[str, float | None], None]]:
    """Like `progress`, but each stage also leaves a line, however quick it is."""
    seen: set[str] = set()

    def report(stage: str, done: float | None) -> None:
        if stage not in seen:
            seen.add(stage)
            note(f"{stage}...")
        if done is not None:
            show(stage, done)

    with progress() as show:
        yield report
