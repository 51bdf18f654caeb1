"""Plays one file through a recognizer, or one for each channel, into a writer."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal

from ..audio.channels import split_channels
from ..audio.files import open_audio
from ..audio.pcm import RawFormat
from ..audio.source import Paced, Source
from ..engine.live import LiveInput
from ..engine.stream import Stream
from ..errors import AudioError
from ..events import Error, Notice
from .formats import Track, Writer
from .terminal import note, on_stop_signal

Channel = int | Literal["each"] | None


@dataclass(frozen=True)
class Reading:
    """How the files are to be read."""

    raw: RawFormat | None = None
    channel: Channel = None
    realtime: bool = False


def transcribe_file(
    name: str,
    reading: Reading,
    recognizer_for: Callable[[int | None], Stream],
    writer: Writer,
    stop: threading.Event | None = None,
    on_progress: Callable[[float | None], None] = lambda _: None,
) -> str | None:
    """Returns the error message, if any. `recognizer_for` takes a channel.

    With `stop`, SIGINT and SIGTERM set it, and what was read until then is still written.
    """
    channel = None if reading.channel == "each" else reading.channel
    tracks = [Track(name, channel)]
    try:
        recording = open_audio(name, reading.raw, channel)
    except AudioError as cause:
        writer.event(tracks[0], Error(cause.code, str(cause), stream=name))
        writer.end(tracks, 0.0, str(cause))
        return str(cause)
    sources: list[Source] = [Paced(recording) if reading.realtime else recording]
    if reading.channel == "each":
        sources = split_channels(sources[0])
        tracks = [Track(name, number, is_labelled=True) for number in range(1, len(sources) + 1)]
    inputs, error = [], None
    for track, source in zip(tracks, sources, strict=True):
        recognizer = recognizer_for(track.channel)
        recognizer.next_recording(source.sample_rate, source.channels, track.stream)
        inputs.append(LiveInput(source, recognizer, stop=stop))
    # Only now: a handler that just sets a flag could not end the wait for a pipe's first bytes.
    with on_stop_signal(stop.set) if stop else nullcontext():
        for step in zip_longest(*(live.run() for live in inputs), fillvalue=[]):
            for track, live, events in zip(tracks, inputs, step, strict=True):
                # Waiting for revisions keeps a long file's utterances from piling up in memory.
                for event in events if reading.realtime else events + live.recognizer.revisions():
                    writer.event(track, event)
                    if isinstance(event, Notice):
                        note(f"{name}: {event.message}")
                    error = event.message if isinstance(event, Error) else error
            on_progress(min(inputs[0].seconds / recording.seconds, 1) if recording.seconds else None)
        writer.end(tracks, inputs[0].seconds, error)
    return error
