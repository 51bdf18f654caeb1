"""Assembles a stream's events into text, for protocols that send a transcript and not events."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...events import Event, Final, Partial, Revised, SpeechEnd, SpeechStart


@dataclass(frozen=True)
class Segment:
    """A finished utterance."""

    start: float
    end: float
    final: Final
    revised: Revised | None = None

    @property
    def text(self) -> str:
        return (self.revised or self.final).text

    @property
    def result(self) -> Final:
        """The final, with the words of its revision."""
        if self.revised is None:
            return self.final
        return replace(self.final, text=self.revised.text, written=self.revised.text, words=self.revised.words)


class Transcript:
    def __init__(self) -> None:
        self._segments: dict[int, Segment] = {}
        self._partial: Partial | None = None
        self._start = self._end = 0.0

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, SpeechStart):
                self._start = event.time
            elif isinstance(event, Partial):
                self._partial = event
            elif isinstance(event, SpeechEnd):
                self._end = event.time
            elif isinstance(event, Final):
                self._segments[event.utterance], self._partial = Segment(self._start, self._end, event), None
            elif isinstance(event, Revised) and event.utterance in self._segments:
                self._segments[event.utterance] = replace(self._segments[event.utterance], revised=event)

    @property
    def partial(self) -> str:
        """The utterance under way."""
        return self._partial.text if self._partial else ""

    def take_segments(self) -> list[Segment]:
        """Remove and return the finished utterances, so that an endless stream does not pile them up."""
        segments, self._segments = list(self._segments.values()), {}
        return segments
