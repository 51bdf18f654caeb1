"""The computer's own sound: the monitor of an output of PulseAudio or PipeWire, which PortAudio does not list."""

import os
import re
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from ..errors import AudioError

COMPUTER, SAMPLE_RATE = "computer", 16000
_SAMPLE_BYTES, _ANSWER_SECONDS, _LOOK_SECONDS = 4, 3, 2
_NEEDS = (
    "The computer's own sound needs PulseAudio or PipeWire, with `pactl` and `parec`. "
    "On Debian or Ubuntu: `sudo apt install pulseaudio-utils`. Elsewhere, give --device a loopback device."
)


class Monitor(NamedTuple):
    output: str
    description: str
    source: str


def is_monitor(wanted: str | None) -> bool:
    return wanted is not None and wanted.strip().lower().partition(":")[0] == COMPUTER


def _pactl(*arguments: str) -> str:
    """In a session of its own, so that Ctrl-C does not reach it."""
    try:
        return subprocess.run(
            ["pactl", *arguments],
            env=os.environ | {"LC_ALL": "C.UTF-8", "LANGUAGE": "C"},
            capture_output=True,
            check=True,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        ).stdout.decode(errors="replace")
    except OSError as cause:
        raise AudioError(_NEEDS) from cause
    except subprocess.SubprocessError as cause:
        raise AudioError("The sound server does not answer. Check that `pactl info` works.") from cause


def _field(name: str, text: str) -> str:
    return found[1] if (found := re.search(rf"(?m)^\t?{name}: (.*)", text)) else ""


def monitors() -> list[Monitor]:
    blocks = re.split(r"(?m)^Sink #", _pactl("list", "sinks"))[1:]
    return [Monitor(*(_field(name, block) for name in ("Name", "Description", "Monitor Source"))) for block in blocks]


def default_output() -> str:
    return _field("Default Sink", _pactl("info"))


def choose_monitor(wanted: str) -> Monitor:
    """`computer` is the default output, and `computer:NAME` another, by its name or a part of its description."""
    found, key = monitors(), wanted.strip().partition(":")[2] or default_output()
    matches = [each for each in found if each.output.lower() == key.lower()]
    matches = matches or [each for each in found if key.lower() in f"{each.output} {each.description}".lower()]
    if not found:
        raise AudioError("The computer has no sound output. Plug one in and check `streamrec devices`.")
    if len(matches) != 1:
        listing = ", ".join(f"{COMPUTER}:{each.output}" for each in matches or found)
        raise AudioError(
            f"{'Several outputs match' if matches else 'No output matches'} {key!r}. Give --device one of: {listing}."
        )
    return matches[0]


class MonitorStream:
    """Hands blocks of mono floats to `deliver`, from a thread. It can follow the default output."""

    def __init__(self, monitor: Monitor, follows_default: bool, frames: int, deliver: Callable[[bytes], None]) -> None:
        self._monitor, self._size, self._deliver = monitor, frames * _SAMPLE_BYTES, deliver
        self._is_closed, self._lock = threading.Event(), threading.Lock()
        self._start()
        if follows_default:
            threading.Thread(target=self._follow_default, name="default output", daemon=True).start()

    def _start(self) -> None:
        form = ["--raw", "--format=float32le", f"--rate={SAMPLE_RATE}", "--channels=1", f"--latency={self._size}"]
        command = ["parec", f"--device={self._monitor.source}", "--client-name=streamrec", *form]
        try:
            self._process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
            )
        except OSError as cause:
            raise AudioError(_NEEDS) from cause
        self._reader = threading.Thread(target=self._read, args=[self._process], name="monitor", daemon=True)
        self._reader.start()

    def _read(self, process: "subprocess.Popen[bytes]") -> None:
        with process:
            while process.stdout and len(block := process.stdout.read(self._size)) == self._size:
                self._deliver(block)

    def _stop(self) -> None:
        self._process.kill()
        self._reader.join()

    def _follow_default(self) -> None:
        """As when a headset is plugged in for a call."""
        while not self._is_closed.wait(_LOOK_SECONDS):
            with suppress(AudioError):
                if default_output() != self._monitor.output:
                    monitor = choose_monitor(COMPUTER)
                    with self._lock:
                        if not self._is_closed.is_set():
                            self._stop()
                            self._monitor = monitor
                            self._start()

    def close(self) -> None:
        with self._lock:
            self._is_closed.set()
            self._stop()
