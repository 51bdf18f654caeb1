"""How `transcribe` writes results."""

import json
import re
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ..events import Event, Final, Revised, SpeakersMerged, SpeechEnd, SpeechStart, Turn, Word
from ..subtitles import Layout, SubtitleFile, Subtitler
from ..subtitles.transcript import Line, Transcript, label, lines_of, merge_remark, with_merges
from .joining import join_finals
from .terminal import printable

Output = Callable[[str], object]
READ = (Final, SpeechStart, SpeechEnd, Turn, SpeakersMerged)
"""The events that formats other than `events` need."""
_RTTM_PAUSE_SECONDS = 0.5


@dataclass(frozen=True)
class Track:
    """What one recognizer hears: a file, or one channel of it."""

    file: str
    channel: int | None = None
    """Counted from 1. None is the mix of all."""
    is_labelled: bool = False
    """The file's other channels are written too, so each line must say which it is from."""

    @property
    def stream(self) -> str:
        return f"{self.file}#{self.channel}" if self.is_labelled else self.file

    @property
    def source(self) -> str:
        return str(self.channel) if self.is_labelled else ""


def emit(text: str) -> None:
    print(text, flush=True)


def standard_output(text: str) -> None:
    print(text, end="", flush=True)


def _recording(name: str) -> str:
    return re.sub(r"\s", "_", Path(name).stem)


def ctm_line(name: str, start: float, end: float, label: str, confidence: float, channel: int = 1) -> str:
    return printable(f"{_recording(name)} {channel} {start:.2f} {end - start:.2f} {label} {confidence:.2f}")


class Writer:
    """Gets the events of a file's tracks in order, and is then told that the file has ended."""

    def event(self, track: Track, event: Event) -> None:
        raise NotImplementedError

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        pass


class Revising(Writer):
    """Holds each final back, and passes it on with the words of its revision."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._finals = writer, defaultdict[Track, deque[Final]](deque)

    def event(self, track: Track, event: Event) -> None:
        if isinstance(event, Final):
            self._finals[track].append(event)
        elif isinstance(event, Revised):
            self._writer.event(
                track, replace(self._finals[track].popleft(), text=event.text, words=event.words, written=event.text)
            )
        else:
            self._writer.event(track, event)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        self._finals.clear()
        self._writer.end(tracks, seconds, error)


class Merging(Writer):
    """Holds a file's events until its end, so that a voice which got two labels has one throughout."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._events = writer, defaultdict[Track, list[Event]](list)

    def event(self, track: Track, event: Event) -> None:
        if isinstance(event, READ):
            self._events[track].append(event)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        own = [(track, event) for track in tracks for event in with_merges(self._events.pop(track, []))]
        for track, event in sorted(own, key=lambda each: each[1].audio_time):
            self._writer.event(track, event)
        self._writer.end(tracks, seconds, error)


class _Lines(Writer):
    def __init__(self, output: Output) -> None:
        self._output = output

    def _emit(self, line: str) -> None:
        self._output(f"{line}\n")


class _Text(_Lines):
    """A line waits while another channel is still in one that began earlier."""

    def __init__(self, output: Output, is_written: bool, joins: bool) -> None:
        super().__init__(output)
        self._is_written = is_written
        self._transcripts = defaultdict[Track, Transcript](lambda: Transcript(is_written and joins, False))
        self._open: dict[tuple[Track, int], float] = {}
        self._held: list[tuple[float, str]] = []

    def event(self, track: Track, event: Event) -> None:
        if isinstance(event, SpeechStart) and track.is_labelled:
            self._open[track, event.utterance] = event.time
        elif isinstance(event, Final):
            self._open = {key: time for key, time in self._open.items() if key[0] != track or key[1] > event.utterance}
        elif isinstance(event, SpeakersMerged):
            self._held.append((event.audio_time, merge_remark(event, track.source)))
        self._hold(track, self._transcripts[track].follow(event))
        self._release()

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        for track in tracks:
            self._hold(track, self._transcripts[track].flush())
        self._open.clear()
        self._transcripts.clear()
        self._release()

    def _hold(self, track: Track, lines: Sequence[Line]) -> None:
        for line in lines:
            if text := line.written if self._is_written else line.text:
                self._held.append((line.words[0].start, label(track.source, line.speaker) + text))

    def _release(self) -> None:
        self._held.sort(key=lambda line: line[0])
        starts = [*self._open.values(), *(each.held[0].start for each in self._transcripts.values() if each.held)]
        while self._held and all(self._held[0][0] <= start for start in starts):
            self._emit(printable(self._held.pop(0)[1]))


class _Events(_Lines):
    def event(self, track: Track, event: Event) -> None:
        self._emit(json.dumps(event.to_dict()))


class _Ctm(_Lines):
    """Scoring tools want the lines sorted by channel, so those of later channels wait for the file's end."""

    def __init__(self, output: Output) -> None:
        super().__init__(output)
        self._held = defaultdict[Track, list[str]](list)

    def event(self, track: Track, event: Event) -> None:
        for word in event.words if isinstance(event, Final) else ():
            line = ctm_line(track.file, word.start, word.end, word.word, word.confidence, track.channel or 1)
            if track.is_labelled and track.channel != 1:
                self._held[track].append(line)
            else:
                self._emit(line)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        for line in (line for track in tracks for line in self._held.pop(track, [])):
            self._emit(line)


class _Rttm(_Lines):
    """A row for each stretch of one voice."""

    def __init__(self, output: Output) -> None:
        super().__init__(output)
        self._spans = defaultdict[Track, list[Word]](list)

    def event(self, track: Track, event: Event) -> None:
        spans = self._spans[track]
        for line in lines_of(event.words, event.speaker) if isinstance(event, Final) else ():
            for word in line.words:
                if spans and spans[-1].speaker == word.speaker and word.start - spans[-1].end < _RTTM_PAUSE_SECONDS:
                    spans[-1] = replace(spans[-1], end=word.end)
                else:
                    spans.append(word)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        for track in tracks:
            for span in self._spans.pop(track, []):
                name = "_".join(f"{track.source} {span.speaker or ''}".split()) or "1"
                place = f"{_recording(track.file)} {track.channel or 1} {span.start:.3f} {span.end - span.start:.3f}"
                self._emit(printable(f"SPEAKER {place} <NA> <NA> {name} <NA> <NA>"))


class _JsonLines(_Lines):
    def __init__(self, output: Output) -> None:
        super().__init__(output)
        self._events = defaultdict[Track, list[Final | Turn]](list)

    def event(self, track: Track, event: Event) -> None:
        if isinstance(event, Final) or (isinstance(event, Turn) and event.state == "ended"):
            self._events[track].append(event)

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        for track in tracks:
            events = self._events.pop(track, [])
            row: dict[str, object] = {"file": track.file, **({"channel": track.channel} if track.channel else {})}
            row |= join_finals([event for event in events if isinstance(event, Final)])
            turns = [event.to_dict() for event in events if isinstance(event, Turn)]
            self._emit(json.dumps(row | ({"turns": turns} if turns else {}) | ({"error": error} if error else {})))


class _Subtitles(Writer):
    def __init__(self, output: Output, form: Literal["srt", "vtt"], layout: Layout) -> None:
        self._output, self._file, self._subtitler = output, SubtitleFile(form), Subtitler(layout)
        output(self._file.header)

    def event(self, track: Track, event: Event) -> None:
        if subtitles := self._subtitler.add(event, track.source):
            self._output(self._file.text(subtitles))

    def end(self, tracks: Sequence[Track], seconds: float, error: str | None) -> None:
        self._output(self._file.text(self._subtitler.end(seconds)))


FORMATS = ("text", "jsonl", "events", "srt", "vtt", "ctm", "rttm")


def new_writer(form: str, is_written: bool, joins: bool, layout: Layout, output: Output) -> Writer:
    """With `joins`, a line of written text goes on over the pauses inside a sentence."""
    if form in ("srt", "vtt"):
        return _Subtitles(output, "srt" if form == "srt" else "vtt", layout)
    if form == "text":
        return _Text(output, is_written, joins)
    return {"jsonl": _JsonLines, "events": _Events, "ctm": _Ctm, "rttm": _Rttm}[form](output)
