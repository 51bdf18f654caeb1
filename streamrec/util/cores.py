import os
import sys
from contextlib import suppress

_NICENESS = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stand_back(niceness: int = _NICENESS) -> None:
    """Lower this thread's priority, so that live streams come first."""
    if sys.platform == "linux":  # Elsewhere a priority is the whole process's.
        with suppress(OSError):
            os.nice(niceness)
