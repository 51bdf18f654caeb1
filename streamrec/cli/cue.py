import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import click

from ..audio.microphone import Microphone
from ..client.client import Client
from ..config import DEFAULT_CONTROL
from ..display.extra import display_extra
from ..display.link import EVERYTHING
from ..engine.setup import Setup
from ..errors import AudioError, DaemonError
from ..protocol.messages import OWN_STREAM
from ..server.daemon import Daemon
from .options import PATH, device_option, recognizing
from .sentences import with_sentences
from .terminal import note, on_stop_signal, progress

_RETRY_SECONDS, _MOST_OPENING_SECONDS = 2, 10


def _is_running(control: str) -> bool:
    try:
        Client(control, stream=OWN_STREAM, timeout=1).close()
    except DaemonError:
        return False
    return True


@contextmanager
def _own_daemon(daemon: Daemon, device: str | None, is_patient: bool) -> Iterator[None]:
    """With no microphone it still serves files, and takes up one that is plugged in later."""
    done = threading.Event()

    def await_microphone() -> None:
        told = False
        while not done.is_set():
            try:
                return daemon.listen_to(Microphone(device, rescan=told, is_patient=is_patient))
            except AudioError as error:
                if not told:
                    note(str(error))
                told = True
                done.wait(_RETRY_SECONDS)

    (waiter := threading.Thread(target=await_microphone, daemon=True)).start()
    with daemon.in_background():
        try:
            yield
        finally:
            done.set()
            # PortAudio is shut down at exit, and crashes if it is still starting up.
            waiter.join(_MOST_OPENING_SECONDS)


def _export(setup: Setup, file: Path, out: Path, left_hand: bool) -> None:
    with display_extra("The export"):
        from ..display.export import export

    with progress() as report:
        cues, faceless = export(setup, file, out, report, left_hand)
    if faceless:
        note(f"No face was seen for {faceless:.1f} s. There the hand cues beside a drawn one.")
    note(f"Wrote {out}, with {cues} cues.")


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--port", type=click.IntRange(0, 65535), default=5580, show_default=True, help="Of the page.")
@click.option("--control", metavar="ENDPOINT", help=f"The daemon's control socket ({DEFAULT_CONTROL}).")
@click.option("--publish", metavar="ENDPOINT", help="Where a daemon that is started here publishes.")
@click.option("--browser/--no-browser", default=True, help="Open the page (yes).")
@click.option("--out", type=PATH, metavar="VIDEO", help="Write FILE with its cues and captions, and open no page.")
@click.option("--left-hand", is_flag=True, help="In that video, cue with a left hand.")
@device_option
@recognizing
def cue(
    setup: Setup,
    file: Path | None,
    port: int,
    control: str | None,
    publish: str | None,
    browser: bool,
    out: Path | None,
    left_hand: bool,
    device: str | None,
) -> None:
    """Show Cued Speech in a browser, live or for a video or audio FILE.

    It uses the daemon that is running, or else starts one. With --out it writes an MP4, MOV, MKV or WebM instead.
    """
    from ..display.server import Display, check_media  # aiohttp would slow `--help`.

    if out and file:
        return _export(with_sentences(setup), file, out, left_hand)
    if out or left_hand:
        raise click.UsageError("To write a video, give both a recording and --out, as in: cue talk.mp4 --out cued.mp4")
    if file:
        check_media(file)
    setup = with_sentences(setup.changed(emit=EVERYTHING, server={"control": control, "publish": publish}))
    config = setup.config
    daemon = None if _is_running(config.server.control) else Daemon(setup)
    endpoint = daemon.sockets.control_endpoint if daemon else config.server.control
    display = Display(endpoint, config, setup.model, file)

    def announce(address: str) -> None:
        note(f"Ready: open {address} and press Ctrl-C to stop.")
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    running = _own_daemon(daemon, device, setup.quality != "basic") if daemon else nullcontext()
    with running, on_stop_signal(display.stop):
        display.run(port, announce)
