import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from ..audio.files import open_audio
from ..audio.pcm import RawFormat
from ..audio.source import Paced, Source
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
@click.option("--dialogue", is_flag=True, help="The files are one speaker's consecutive turns.")
@recognizing
@raw_audio
def transcribe(
    setup: Setup, files: tuple[str, ...], form: str, realtime: bool, dialogue: bool, raw: RawFormat | None
) -> None:
    """Recognize files, or standard input for -."""
    writer, stop, failed = WRITERS[form](), threading.Event(), False
    speaker = setup.recognizer() if dialogue else None

    def start(name: str) -> tuple[Source, LiveInput]:
        source, recognizer = open_audio(name, raw), speaker or setup.recognizer()
        recognizer._next_recording(source.sample_rate, source.channels, name)
        return source, LiveInput(Paced(source) if realtime else source, recognizer, stop=stop)

    def show_progress(number: int, done: float | None) -> None:
        if len(files) > 1:
            report(f"{len(files)} files", (number + (done or 0)) / len(files))
        elif done is not None:
            report(Path(files[0]).name, done)

    with progress() as report, on_stop_signal(stop.set):
        for number, name in enumerate(files):
            if error := _transcribe_file(name, start, writer, partial(show_progress, number)):
                complain(error)
                failed = True
            if stop.is_set():
                sys.exit(130)
    sys.exit(failed)


def _transcribe_file(
    name: str,
    start: Callable[[str], tuple[Source, LiveInput]],
    writer: Writer,
    on_progress: Callable[[float | None], None],
) -> str | None:
    """Returns what went wrong."""
    try:
        source, live = start(name)
    except AudioError as cause:
        writer.event(name, Error(cause.code, str(cause), stream=name))
        writer.end(name, 0.0, str(cause))
        return str(cause)
    error = None
    for events in live.run():
        for event in events:
            writer.event(name, event)
            error = event.message if isinstance(event, Error) else error
        on_progress(live.seconds / source.seconds if source.seconds else None)
    writer.end(name, live.seconds, error)
    return error
