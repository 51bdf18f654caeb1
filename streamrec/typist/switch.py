"""Turns a running `dictate` on and off from another process, through a socket that only its user can reach."""

import os
import re
import socket
import stat
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from ..errors import StreamrecError

_WAIT_SECONDS = 5


def _address() -> Path:
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir(), f"streamrec-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise StreamrecError(f"{folder} is not a private folder of yours. Remove it, or set XDG_RUNTIME_DIR.")
    desktop = os.environ.get("WAYLAND_DISPLAY") or os.environ.get("DISPLAY", "")
    return folder / f"dictate-{re.sub(r'[^0-9a-z]', '', desktop)[-12:]}"


class Switch:
    """There is one for each desktop. It starts on."""

    def __init__(self, listener: socket.socket, lock: int) -> None:
        self._listener, self._lock = listener, lock
        self.is_on, self.is_ending = True, False
        self.changed = threading.Event()
        threading.Thread(target=self._serve, name="switch", daemon=True).start()

    @classmethod
    def claim(cls) -> "Switch | None":
        """None if another process has it. The lock is the kernel's, so one that was killed leaves nothing stale."""
        if sys.platform == "win32":
            raise StreamrecError("Dictation cannot type on Windows. `streamrec listen` prints what you say.")
        import fcntl

        address = _address()
        lock = os.open(address.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            return None
        address.unlink(missing_ok=True)
        return cls(socket.create_server(str(address), family=socket.AF_UNIX), lock)

    def end(self) -> None:
        self.is_ending = True
        self.changed.set()

    def turn(self, is_on: bool) -> None:
        self.is_on = is_on
        self.changed.set()

    def _serve(self) -> None:
        while True:
            with suppress(ConnectionError), self._listener.accept()[0] as connection:
                self.turn(not self.is_on)
                connection.sendall(b"on" if self.is_on else b"off")


def toggle() -> str:
    """Flip the switch of the running process. Returns "on" or "off"."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while time.monotonic() < deadline:
        with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_WAIT_SECONDS)
            connection.connect(str(_address()))
            return connection.recv(8).decode()
        time.sleep(0.05)  # It has the lock, and is about to listen.
    raise StreamrecError("The running `streamrec dictate` does not answer. Stop it, and start it again.")
