import os
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import click

from ..audio.pcm import RawFormat
from ..config import Config
from ..engine.stream import Stream
from ..errors import INTERRUPTED
from ..subtitles.breaks import LINES, WIDTHS, Layout
from .folder import Folder, result_paths
from .formats import FORMATS, Merging, Revising, new_writer, standard_output
from .one_file import Channel, Reading, transcribe_file
from .options import PATH, configured, load_setup, raw_audio
from .parallel import is_worth_it, on_all_cores
from .sentences import has_sentences, with_sentences
from .terminal import complain, on_stop_signal, progress


def _channel(context: click.Context, option: click.Parameter, given: str | None) -> Channel:
    if given is None:
        return None
    if given.lower() == "each":
        return "each"
    if not given.isdecimal() or int(given) < 1:
        raise click.BadParameter("give `each`, or a number from 1: 1 is the left channel and 2 the right.")
    return int(given)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE... | -")
@click.option("--format", "form", type=click.Choice(FORMATS, False), default="text", show_default=True)
@click.option("--written", is_flag=True, help="With --format text: capitals, punctuation and digits.")
@click.option("--width", type=click.IntRange(WIDTHS[0], WIDTHS[-1]), default=42, help="Of a subtitle's line (42).")
@click.option("--lines", type=click.IntRange(LINES[0], LINES[-1]), default=2, help="The most in a subtitle (2).")
@click.option("--output-dir", "-o", type=PATH, metavar="DIR", help="Write a file for each input here, like talk.srt.")
@click.option("--overwrite", is_flag=True, help="With --output-dir: replace results that are there.")
@click.option("--realtime", is_flag=True, help="Take the audio no faster than it would play.")
@click.option("--dialogue", is_flag=True, help="The files are one speaker's consecutive turns.")
@click.option("--channel", callback=_channel, metavar="N|each", help="One channel, from 1, or each apart (all mixed).")
@configured
@raw_audio
def transcribe(
    read_config: Callable[[], Config],
    files: tuple[str, ...],
    form: str,
    written: bool,
    width: int,
    lines: int,
    output_dir: Path | None,
    overwrite: bool,
    realtime: bool,
    dialogue: bool,
    channel: Channel,
    raw: RawFormat | None,
) -> None:
    """Recognize audio or video files, or standard input for -."""
    config, stop, failed = read_config(), threading.Event(), False
    needs_voices = form == "rttm" and config.speakers == "off" and channel != "each"
    setup = load_setup(config.replace(speakers="auto") if needs_voices else config)
    writer_to = partial(new_writer, form, written, has_sentences(setup), Layout(width, lines))
    writer = (
        Folder(result_paths(files, output_dir, form, overwrite), writer_to)
        if output_dir
        else writer_to(standard_output)
    )
    reading = Reading(raw, channel, realtime)
    # What comes through a pipe is answered as it arrives.
    is_live = realtime or any(name == "-" or (os.path.exists(name) and not os.path.isfile(name)) for name in files)
    if is_live and (form in ("srt", "vtt") or (form == "text" and written)):
        setup = with_sentences(setup)
    elif not is_live and form != "events":
        setup = setup.for_recordings()
    if setup.config.speakers != "off" and form != "events" and not (is_live and form == "text"):
        writer = Merging(writer)
    if is_revised := setup.config.second_pass.enabled:
        setup, writer = (
            setup if realtime else setup.without_deadline(),
            writer if form == "events" else Revising(writer),
        )

    def show_progress(number: int, done: float | None) -> None:
        if len(files) > 1:
            report(f"{len(files)} files", (number + (done or 0)) / len(files))
        elif done is not None:
            report(Path(files[0]).name, done)

    def new_recognizer(channel: int | None) -> Stream:
        return setup.recognizer()

    def one_by_one() -> Iterator[str | None]:
        recognizer_for = cache(new_recognizer) if dialogue else new_recognizer
        for number, name in enumerate(files):
            yield transcribe_file(name, reading, recognizer_for, writer, stop, partial(show_progress, number))

    def in_parallel() -> Iterator[str | None]:
        with on_stop_signal(partial(sys.exit, INTERRUPTED)):
            for number, recorded in enumerate(on_all_cores(setup.config, files, reading, wants_all=form == "events")):
                yield recorded.play(writer)
                show_progress(number, 1)

    with progress() as report:
        is_parallel = not (realtime or dialogue or is_revised) and is_worth_it(files)
        for error in in_parallel() if is_parallel else one_by_one():
            if error:
                complain(error)
                failed = True
            if stop.is_set():
                sys.exit(INTERRUPTED)
    sys.exit(failed)
