"""Whether a stream waits for its wake phrase, or for the command after it."""

import math
from collections.abc import Collection, Sequence

from ...text.vocabulary import Phrase

KEPT_FRAMES = 250
"""While the stream waits. They hold the phrase, and what was heard before it."""


class Wake:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.written: Sequence[str] = ()
        self.phrases: Collection[Phrase] = ()
        self.is_waiting, self.woken_at, self._deadline = False, -math.inf, math.inf

    def set(self, written: Sequence[str], phrases: Collection[Phrase], time: float, is_busy: bool) -> None:
        """A stream that `is_busy` with an utterance begins to wait after it."""
        self.written, self.phrases, self.is_waiting = written, phrases, bool(phrases) and not is_busy
        self._deadline = time if phrases else math.inf

    def wake_up(self, time: float) -> None:
        self.is_waiting, self.woken_at, self._deadline = False, time, time + self._seconds

    def fall_asleep(self) -> None:
        self.is_waiting = True

    def has_run_out(self, time: float) -> bool:
        return time >= self._deadline
