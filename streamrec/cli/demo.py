from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click
import msgspec

from ..audio.files import open_audio
from ..audio.source import Gap, Paced
from ..client.client import Client
from ..config import ServerConfig
from ..engine.setup import Setup
from ..server.daemon import Daemon
from .captions import LiveView
from .options import recognizing
from .sentences import has_sentences, with_sentences
from .terminal import note

RECORDING = Path(__file__).with_name("demo.opus")
_ANY_PORT = "tcp://127.0.0.1:*"


@click.command()
@recognizing
def demo(setup: Setup) -> None:
    """Stream a bundled recording through a daemon; needs no microphone."""
    setup = with_sentences(setup)
    private = ServerConfig(publish=_ANY_PORT, control=_ANY_PORT)
    daemon = Daemon(replace(setup, config=msgspec.structs.replace(setup.config, server=private)))
    view = LiveView(has_sentences(setup))
    note(f"Streaming synthesized speech in real time to a daemon on {daemon.sockets.control_endpoint}")
    try:
        with (
            daemon.in_background(),
            closing(Paced(open_audio(RECORDING))) as source,
            Client(daemon.sockets.control_endpoint, source.sample_rate, key="") as client,
        ):
            for block in source.blocks():
                view.show(client.skip(block.frames) if isinstance(block, Gap) else client.feed(block))
            view.show(client.finish())
    finally:
        view.close()
