"""Starts the `streamrec` command. It imports almost nothing, so that signals are handled before the slow imports."""

import io
import os
import signal
import sys
from types import FrameType

from .errors import INTERRUPTED


def _interrupt(number: int, frame: FrameType | None) -> None:
    # An exception inside an import can be swallowed, become an ImportError, or abort an extension module.
    while frame is not None:
        if frame.f_code.co_name == "_find_and_load":
            os._exit(INTERRUPTED)
        frame = frame.f_back
    raise KeyboardInterrupt


def _handle_signals() -> None:
    # A shell starts background jobs with SIGINT ignored, and that must stay so.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    if sys.argv[1:2] == ["serve"] and hasattr(signal, "SIGHUP"):
        # Until `serve` installs its own handlers, there are no settings to reload and no streams to finish.
        signal.signal(signal.SIGHUP, lambda *_: None)
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGUSR1:
            signal.signal(number, lambda *_: os._exit(0))


def main() -> None:
    _handle_signals()
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        from . import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
