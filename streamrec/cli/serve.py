import click

from ..audio.files import open_audio
from ..audio.microphone import Microphone
from ..audio.pcm import RawFormat
from ..audio.source import Paced
from ..config import DEFAULT_CONTROL, DEFAULT_PUBLISH
from ..errors import AudioError
from ..server.daemon import Daemon
from .options import Setup, device_option, raw_audio, recognizing
from .terminal import note, on_stop_signal


@click.command()
@click.option("--input", "own_input", default="mic", metavar="mic|none|FILE", help="The daemon's own stream (mic).")
@device_option
@click.option("--publish", metavar="ENDPOINT", help=f"Where events are published ({DEFAULT_PUBLISH}).")
@click.option("--control", metavar="ENDPOINT", help=f"Where clients send requests ({DEFAULT_CONTROL}).")
@recognizing
@raw_audio
def serve(
    setup: Setup, own_input: str, device: str | None, publish: str | None, control: str | None, raw: RawFormat | None
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    daemon = Daemon(setup.model, setup.config.replace(server={"publish": publish, "control": control}), setup.grammar)
    with on_stop_signal(daemon.stop):
        try:
            if own_input != "none":
                daemon.listen_to(Microphone(device) if own_input == "mic" else Paced(open_audio(own_input, raw)))
        except AudioError as cause:
            daemon.sockets.close()
            raise AudioError(f"{cause} To serve clients only, give --input none.") from cause
        note(f"Ready: publishing on {daemon.sockets.publish_endpoint}, control on {daemon.sockets.control_endpoint}")
        daemon.run()
