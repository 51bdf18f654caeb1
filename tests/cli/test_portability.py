"""Text in any script is printed as it is, and the commands load without what only POSIX has."""

import subprocess
import sys

import pytest
from support import WEATHER, path

from streamrec.cli.terminal import printable

WITHOUT_POSIX = """
import asyncio, os, signal, socket, sys  # On Windows the standard library takes other paths by itself.
import click, filelock, ifaddr  # And so do these.
sys.modules.update(dict.fromkeys("fcntl termios tty pty pwd grp resource syslog readline".split()))
for module, names in {
    os: "getuid geteuid fork nice sched_getaffinity setsid killpg O_NONBLOCK",
    signal: "SIGHUP SIGUSR1 SIGUSR2 SIGKILL SIGPIPE SIGALRM SIGWINCH pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
if sys.argv[1] == "dictate":
    import streamrec.cli.dictate
    sys.platform = "win32"
from streamrec._entry import main
main()
"""


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        (["--help"], 0, "dictate"),
        (["transcribe", path("weather")], 0, WEATHER),
        (["dictate"], 1, "cannot type on Windows"),
    ],
)
def test_commands_without_posix(arguments, status, expected):
    result = subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *arguments], capture_output=True, text=True)
    assert "Traceback" not in result.stderr
    assert result.returncode == status and expected in result.stdout + result.stderr


@pytest.mark.parametrize(
    "text",
    ["می\u200cروم", "ශ්\u200dරී", "ភាសា\u200bខ្មែរ", "Quoi\u202f? 5\xa0km", "はい\u3000そう", "שלום\u200f!", "\u0600١٢"],
)
def test_real_text_is_not_escaped(text):
    assert printable(text) == text


@pytest.mark.parametrize("character", "\0\n\r\x1b\x7f\x85\x9b\u2028\u202a\u202d\u202e\u2066\u2069\udcff\U000e0041")
def test_what_steers_a_terminal_is_escaped(character):
    assert printable(f"a{character}b") == ascii(f"a{character}b")[1:-1]
