import sys
import threading
from collections.abc import Callable
from pathlib import Path

import click

from ..audio.files import open_audio
from ..audio.pcm import RawFormat
from ..audio.source import Paced
from ..errors import AudioError
from ..events import Error
from ..live import LiveInput
from .formats import WRITERS, Writer
from .options import Setup, raw_audio, recognizing
from .terminal import complain, on_stop_signal, progress


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE... | -")
@click.option("--format", "form", type=click.Choice(list(WRITERS), False), default="text", show_default=True)
@click.option("--realtime", is_flag=True, help="Take the audio no faster than it would play.")
@recognizing
@raw_audio
def transcribe(setup: Setup, files: tuple[str, ...], form: str, realtime: bool, raw: RawFormat | None) -> None:
    """Recognize files, or standard input for -."""
    writer, stop, failed = WRITERS[form](), threading.Event(), False
    with progress() as report, on_stop_signal(stop.set):
        for number, name in enumerate(files):

            def on_progress(done: float | None, number: int = number, name: str = name) -> None:
                if len(files) > 1:
                    report(f"{len(files)} files", (number + (done or 0)) / len(files))
                elif done is not None:
                    report(Path(name).name, done)

            seconds, error = _transcribe_file(setup, name, raw, realtime, writer, stop, on_progress)
            writer.end(name, seconds, error)
            if error:
                complain(error)
                failed = True
            if stop.is_set():
                sys.exit(130)
    sys.exit(failed)


def _transcribe_file(
    setup: Setup,
    name: str,
    raw: RawFormat | None,
    realtime: bool,
    writer: Writer,
    stop: threading.Event,
    on_progress: Callable[[float | None], None],
) -> tuple[float, str | None]:
    """Returns the seconds that were read, and what went wrong."""
    try:
        source = open_audio(name, raw)
    except AudioError as cause:
        writer.event(name, Error(cause.code, str(cause), stream=name))
        return 0.0, str(cause)
    live = LiveInput(Paced(source) if realtime else source, setup.recognizer(source.sample_rate, source.channels, name))
    live.stop, error = stop, None
    for events in live.run():
        for event in events:
            writer.event(name, event)
            error = event.message if isinstance(event, Error) else error
        on_progress(live.seconds / source.seconds if source.seconds else None)
    return live.seconds, error
