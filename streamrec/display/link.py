"""Follows a daemon's microphone stream, across restarts of the daemon and losses of the device."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from ..client.client import Client
from ..client.connection import subscribe
from ..config import Mode, Output
from ..errors import StreamrecError
from ..events import Status
from ..protocol.messages import OWN_STREAM

EVERYTHING: tuple[Output, ...] = ("words", "labels", "cues")
_TYPES = ("status", "partial", "final", "labels", "cue", "notice", "speech_start", "turn", "speakers_merged")
_TIMEOUT_SECONDS = 2.0
NO_DAEMON = "The recognizer is not running. Start \u201cstreamrec serve\u201d again, and this page will go on."
_NO_MICROPHONE = "No microphone is being heard. Plug one in, choose the browser's microphone, or open a file."


class Link:
    """Runs on a thread of its own. `send` gets the stream's events, and a `link` message when its state changes."""

    def __init__(
        self, control: str, mode: Mode, emit: Sequence[Output], send: Callable[[dict[str, Any]], None]
    ) -> None:
        self._control, self._send, self.emit = control, send, emit
        self.mode = mode
        self.state: dict[str, Any] = {"type": "link", "problem": "Connecting\u2026", "mode": mode}
        self.stop = threading.Event()
        self._last_heard: float | None = None

    def run(self) -> None:
        while not self.stop.is_set():
            try:
                self._follow()
            except StreamrecError as error:
                known = {"unreachable": NO_DAEMON, "stopping": NO_DAEMON, "unknown_stream": _NO_MICROPHONE}
                self._set_problem(known.get(error.code, str(error)))
                self.stop.wait(0.5)

    def _set_problem(self, problem: str | None) -> None:
        if (state := {"type": "link", "problem": problem, "mode": self.mode}) != self.state:
            self.state = state
            self._send(state)

    def _follow_status(self, status: Status) -> None:
        # A daemon that is stopping also ends its input. Which it was shows when the heartbeat stops.
        problems = {"listening": None, "paused": "Listening is paused.", "ended": "Listening has stopped."}
        self._set_problem(problems.get(status.state, _NO_MICROPHONE))
        if status.state in ("listening", "paused"):
            now = time.monotonic()
            if self._last_heard is not None and now - self._last_heard > _TIMEOUT_SECONDS:
                self._send({"type": "missed", "seconds": round(now - self._last_heard)})
            self._last_heard = now

    def _ask_for_cues(self) -> tuple[str, Mode]:
        mode = self.mode
        with Client(self._control, stream=OWN_STREAM, timeout=_TIMEOUT_SECONDS) as microphone:
            try:
                microphone.set_emit(self.emit, mode)
            except StreamrecError as error:
                if error.code != "bad_request":
                    raise
                self.emit = EVERYTHING  # An older daemon knows no turns.
                microphone.set_emit(self.emit, mode)
            return microphone.publish_endpoint, mode

    def _follow(self) -> None:
        endpoint, mode = self._ask_for_cues()
        last_seq = -1
        for event in subscribe(endpoint, [f"{kind}.{OWN_STREAM}" for kind in _TYPES], _TIMEOUT_SECONDS):
            if self.stop.is_set():
                return
            if event.stream != OWN_STREAM:
                continue
            # A `seq` that starts again means a new daemon, which must be asked for cues too.
            if mode != self.mode or event.seq < last_seq:
                _, mode = self._ask_for_cues()
            last_seq = event.seq
            if isinstance(event, Status):
                self._follow_status(event)
            self._send(event.to_dict())
        self._ask_for_cues()  # The heartbeat has stopped. If the daemon still answers, it is the input that has ended.
        self._set_problem(_NO_MICROPHONE)
