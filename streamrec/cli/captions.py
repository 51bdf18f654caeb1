"""Live captions on the terminal."""

import os
import stat
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import click

from ..audio.monitor import COMPUTER
from ..events import Error, Event, Final, Notice, Partial, PartialWord, Revised, SpeakersMerged, Status, Style, Word
from ..subtitles.tokens import columns
from ..subtitles.transcript import Line, Transcript, label, merge_remark
from ..text.written import join_written
from .saving import SavedTranscript
from .terminal import complain, note, printable

DOUBTFUL_BELOW = 0.5
"""Such a word is more likely wrong than right."""
_METER_CELLS, _METER_FLOOR = 10, -60
_PIPES = stat.S_IFIFO, stat.S_IFSOCK


@dataclass
class _Source:
    transcript: Transcript
    partial: Partial | None = None
    status: Status | None = None
    style: Style | None = None
    remarks: list[str] = field(default_factory=list)
    """They wait for the line that they are about."""

    def unsettled(self, is_committed: bool = False) -> list[Line]:
        words = self.partial.words[: self.partial.committed if is_committed else None] if self.partial else ()
        return self.transcript.unsettled(words)

    def meter(self, has_remarks: bool) -> str:
        if not self.status:
            return ""
        lit = min(max(round(_METER_CELLS * (1 - self.status.level / _METER_FLOOR)), 0), _METER_CELLS)
        bar = click.style("#" * lit, fg="red" if self.status.clipping else "green")
        is_hyper = has_remarks and self.style is not None and self.style.style == "hyper"
        return f"[{bar}{'.' * (_METER_CELLS - lit)}]{click.style('!', fg='yellow') if is_hyper else ' '}"


def _styled(word: Word, text: str, tentative: Sequence[Word]) -> str:
    if isinstance(word, PartialWord) and word in tentative:
        return click.style(text, dim=True)
    return click.style(text, underline=True) if word.confidence < DOUBTFUL_BELOW else text


def _rows(prefix: str, words: Iterable[Word], width: int, tentative: Sequence[Word] = ()) -> Iterator[str]:
    """Wrapped at words. Only a word that is wider than a row is cut."""
    row, used, before = prefix, columns(click.unstyle(prefix)), ""
    indent = used if used <= width // 2 else 2
    for word in words:
        text = printable(word.written)
        gap = " " * (len(join_written([before, text])) - len(before) - len(text))
        before = text or before
        if used + len(gap) + columns(text) > width and used > indent:
            yield row
            row, used, gap = " " * indent, indent, ""
        while columns(text) > width - used:
            count = max(next(n for n in range(len(text)) if columns(text[: n + 1]) > width - used), 1)
            yield row + _styled(word, text[:count], tentative)
            row, used, text = "", 0, text[count:]
        if text:
            row, used = row + gap + _styled(word, text, tentative), used + len(gap) + columns(text)
    yield row


def _size(descriptor: int) -> tuple[int, int]:
    """The last column stays empty, since terminals differ in when they wrap there."""
    width, height = os.get_terminal_size(descriptor)
    return max((width or 80) - 1, 2), height or 24


def _has_live_rows() -> bool:
    """A program at the end of a pipe writes to the terminal when it likes, and would leave our rows standing."""
    return sys.stderr.isatty() and stat.S_IFMT(os.fstat(sys.stdout.fileno()).st_mode) not in _PIPES


class LiveView:
    """Settled lines go to standard output. On a terminal, the rows below them show the level and the words so far."""

    def __init__(self, joins: bool, has_remarks: bool = False, saved: SavedTranscript | None = None) -> None:
        """`joins` says that the events have turns, so that a sentence can wait for the rest of its words."""
        self._sources = defaultdict[str, _Source](lambda: _Source(Transcript(joins)))
        self._has_remarks, self._saved, self._is_live = has_remarks, saved, _has_live_rows()
        self._shown: list[str] = []
        self._faulty: set[str] = set()

    @property
    def failed(self) -> bool:
        return bool(self._faulty)

    def show(self, events: Sequence[Event], name: str = "") -> None:
        """`name` is that of the source, if there are several."""
        for event in events:
            self._follow(event, name)
        if any(isinstance(event, Partial | Final) for event in events):
            self._save()
        if self._is_live and events:
            self._draw(self._live_rows())

    def close(self) -> None:
        self._draw([])
        for name, source in self._sources.items():
            self._print(name, source.transcript.flush())

    def _follow(self, event: Event, name: str) -> None:
        source = self._sources[name]
        if isinstance(event, Final):
            source.remarks += _remarks(source.style) if self._has_remarks and event.text else []
            source.partial = source.style = None
            if event.slots and event.words:
                slots = "".join(f"  {slot}={value}" for slot, value in event.slots.items())
                end = event.words[-1].end
                event = replace(event, words=(*event.words, Word(slots[1:], end, end, 1.0)))
            elif event.alternatives and not (event.text or event.unclear) and sys.stderr.isatty():
                self._note("(not understood)")
        elif isinstance(event, Revised) and not event.fallback:
            self._print_plain(f"= {event.text}")
        elif isinstance(event, SpeakersMerged):
            self._print(name, source.transcript.flush())
            self._print_plain(merge_remark(event, name))
        elif isinstance(event, Style):
            source.style = event
        elif isinstance(event, Partial):
            source.partial = event
        elif isinstance(event, Status):
            self._follow_status(event, name)
        elif isinstance(event, Notice):
            self._note(event.message)
        elif isinstance(event, Error):
            self._draw([])
            complain(event.message)
            self._faulty.add(name)
        if lines := source.transcript.follow(event) + source.transcript.whole_sentences():
            for other_name, other in self._sources.items():  # A question stands before its answer.
                if other.transcript.seems_whole and other.transcript.held[-1].end <= lines[0].words[0].start:
                    self._print(other_name, other.transcript.flush())
            self._print(name, lines)

    def _follow_status(self, status: Status, name: str) -> None:
        before, self._sources[name].status = self._sources[name].status, status
        if status.overruns > (before.overruns if before else 0):
            lost = f"{status.dropped:.1f} s of audio lost so far"
            self._note(f"Overrun: {lost}. Close programs that keep the processor busy.")
        if before and before.state == "lost" and status.state not in ("lost", "ended"):
            self._note("The computer's sound is back." if name == COMPUTER else "The microphone is back.")
            self._faulty.discard(name)

    def _note(self, message: str) -> None:
        self._draw([])
        note(message)

    def _print_plain(self, text: str) -> None:
        self._draw([])
        if self._saved:
            self._saved.remark(text)
        print(printable(text), flush=True)

    def _print(self, name: str, lines: Sequence[Line]) -> None:
        self._draw([])
        self._save(name, lines := [line for line in lines if line.written])
        for line in lines:
            rows: Iterable[str] = [printable(label(name, line.speaker) + line.written)]
            if sys.stdout.isatty():
                rows = _rows(_bold_label(name, line), line.words, _size(sys.stdout.fileno())[0])
            print("\n".join(rows), flush=True)
        source = self._sources[name]
        while source.remarks and not source.transcript.held:
            note(source.remarks.pop(0))

    def _save(self, name: str = "", lines: Sequence[Line] = ()) -> None:
        if self._saved:
            unsettled = [(own, line) for own, source in self._sources.items() for line in source.unsettled(True)]
            self._saved.update([(name, line) for line in lines], unsettled)

    def _live_rows(self) -> list[str]:
        (width, height), rows = _size(sys.stderr.fileno()), list[str]()
        for name, source in self._sources.items():
            tentative = source.partial.words[source.partial.committed :] if source.partial else ()
            meter, own = source.meter(self._has_remarks) if width > 3 * _METER_CELLS else "", list[str]()
            for line in source.unsettled():
                own += _rows(
                    (" " * len(click.unstyle(meter)) if own else meter) + _bold_label(name, line),
                    line.words,
                    width,
                    tentative,
                )
            # Rows that have scrolled off the screen could not be erased.
            rows += (own or [meter + label(name)])[-max((height - 1) // len(self._sources), 1) :]
        return rows

    def _draw(self, rows: list[str]) -> None:
        if rows != self._shown:
            erase = "\r\x1b[K" + "\x1b[A\x1b[K" * (len(self._shown) - 1)
            print(erase + "\n".join(rows), end="", file=sys.stderr, flush=True)
            self._shown = rows


def _bold_label(name: str, line: Line) -> str:
    text = printable(label(name, line.speaker))
    return text and click.style(text, bold=True)


def _remarks(style: Style | None) -> list[str]:
    found = {"hyperarticulated": style.style == "hyper", "a repeat": style.repeat_of is not None} if style else {}
    return [f"({', '.join(filter(found.get, found))})"] if any(found.values()) else []
