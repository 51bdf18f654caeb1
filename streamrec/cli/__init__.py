"""The `streamrec` command. Results go to standard output, and all else to standard error."""

import importlib
import os
import sys

import click

from .. import __version__
from ..errors import INTERRUPTED, StreamrecError
from .logs import set_up_log
from .terminal import complain

_COMMANDS = (
    "listen",
    "dictate",
    "transcribe",
    "serve",
    "watch",
    "cue",
    "demo",
    "devices",
    "doctor",
    "models",
    "speakers",
    "keys",
    "align",
    "adapt",
    "lm",
    "evaluate",
    "train",
)


class _Commands(click.Group):
    """Imports a command's module only when it is wanted."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click would print "Aborted!" and exit with 1, like a failure.
            sys.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def streamrec() -> None:
    """Real-time streaming speech recognition."""


def _own_standard_error() -> None:
    """While sounddevice looks for devices it points descriptor 2 at nothing, which would eat other threads' lines."""
    original = sys.__stderr__
    if original is not None and sys.stderr is original:
        sys.stderr = os.fdopen(os.dup(2), "w", 1, original.encoding, "backslashreplace")


def main() -> None:
    _own_standard_error()
    set_up_log()
    try:
        streamrec()
    except StreamrecError as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(
            f"{error.filename or 'Output'}: {error.strerror or error}. Check the path, permissions and free space."
        )
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
