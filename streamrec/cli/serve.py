import logging
import signal
from collections.abc import Callable
from functools import cache
from typing import Any

import click

from ..audio.files import open_audio
from ..audio.microphone import Microphone
from ..audio.pcm import RawFormat
from ..audio.source import Paced
from ..config import DEFAULT_CONTROL, DEFAULT_PUBLISH, Config
from ..engine.setup import Setup
from ..errors import AudioError
from ..server.daemon import Daemon
from .logs import FORMATS, LEVELS, set_up_log
from .options import configured, device_option, raw_audio
from .terminal import on_stop_signal

_log = logging.getLogger(__name__)


def _named_folders(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
    pairs = [text.partition("=") for text in given]
    if not all(name and folder for name, _, folder in pairs):
        raise click.BadParameter("give a name and a folder, like german=models/german.")
    return {name: folder for name, _, folder in pairs} or None


def _stage_logger() -> Callable[[str, float | None], None]:
    log_once = cache(lambda stage: _log.info("%s", stage))
    return lambda stage, done: log_once(stage)


@click.command()
@click.option("--input", "own_input", default="mic", metavar="mic|none|FILE", help="The daemon's own stream (mic).")
@device_option
@click.option(
    "--also", "models", multiple=True, callback=_named_folders, metavar="NAME=DIR", help="A further model for clients."
)
@click.option("--publish", metavar="ENDPOINT", help=f"Where events are published ({DEFAULT_PUBLISH}).")
@click.option("--control", metavar="ENDPOINT", help=f"Where clients send requests ({DEFAULT_CONTROL}).")
@click.option("--http", metavar="HOST:PORT", help="Serve OpenAI's clients and browsers, usually on port 8000.")
@click.option("--vosk", metavar="HOST:PORT", help="Serve vosk-server's clients, usually on port 2700.")
@click.option("--wyoming", metavar="HOST:PORT", help="Serve Home Assistant, usually on port 10300.")
@click.option("--home-assistant", metavar="URL", help="Take the names of devices, areas and floors from there.")
@click.option("--home-assistant-token-file", metavar="FILE", help="The file with its long-lived access token.")
@click.option("--metrics", metavar="HOST:PORT", help="Serve /metrics and /health.")
@click.option("--keys", metavar="DIR", help="Let in only the ZeroMQ clients whose keys `keys` made here.")
@click.option("--api-keys", metavar="FILE", help="Let in only the HTTP clients with a key of this file, one a line.")
@click.option("--insecure", is_flag=True, default=None, help="Allow listening beyond loopback with no keys.")
@click.option("--journal", metavar="FILE", help="Keep every final, for clients that reconnect.")
@click.option("--log-format", type=click.Choice(FORMATS, False), default="text", show_default=True)
@click.option("--log-level", type=click.Choice(LEVELS, False), default="info", show_default=True)
@click.option("--log-text", is_flag=True, default=None, help="Write what is said into the log.")
@configured
@raw_audio
def serve(
    read_config: Callable[[], Config],
    own_input: str,
    device: str | None,
    log_format: str,
    log_level: str,
    raw: RawFormat | None,
    **server: Any,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads its settings, and SIGUSR1 drains it."""

    def load() -> Setup:
        return Setup.load(read_config().replace(server=server), _stage_logger()).with_others()

    # Before `Ready`, a signal to stop exits at once (see `_entry`). SIGHUP is kept: the files may be read by then.
    hangups: list[int] = []
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, _: hangups.append(number))
    set_up_log(log_format, log_level)
    daemon, source = Daemon(setup := load()), None
    try:
        if own_input != "none":
            source = (
                Microphone(device, is_patient=setup.quality != "basic")
                if own_input == "mic"
                else Paced(open_audio(own_input, raw))
            )
    except AudioError as cause:
        daemon.close()
        raise AudioError(f"{cause} To serve clients only, give --input none.") from cause
    with on_stop_signal(daemon.stop):
        if source:
            daemon.listen_to(source)
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: daemon.reload(load))
            signal.signal(signal.SIGUSR1, lambda *_: daemon.drain())
        if hangups:
            daemon.reload(load)
        _log.info("Ready: %s", ", ".join(f"{name} on {address}" for name, address in daemon.addresses.items()))
        daemon.run()
