"""A stream's finals as they are read: in lines of whole sentences, each with one speaker."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..events import Event, Final, SpeakersMerged, SpeechEnd, SpeechStart, Turn, Word
from ..text.written import join_written
from .junctions import continued, expected, written_from
from .tokens import OVERLAPPING, UNCLEAR, ends_sentence, is_punctuated, leads_on

_LONGEST_PAUSE_SECONDS, _LONGEST_LINE_SECONDS = 3.0, 30.0
"""A sentence that has no closing mark is given up after these."""
_UNCLEAR_SECONDS = 1.0


class Line(NamedTuple):
    words: Sequence[Word]

    @property
    def speaker(self) -> str | None:
        return self.words[0].speaker

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    @property
    def written(self) -> str:
        return join_written(word.written for word in self.words)


def label(*names: str | int | None) -> str:
    """What stands before a line, like `[2] ` or `[computer Anna] `."""
    return f"[{joined}] " if (joined := " ".join(str(name) for name in names if name)) else ""


def merge_remark(merged: SpeakersMerged, source: str | int | None = None) -> str:
    """For a reader who has already seen both labels."""
    return f"({label(source, merged.speaker)}is the same voice as {label(source, merged.into).rstrip()})"


def lines_of(words: Iterable[Word], speaker: str | None = None) -> list[Line]:
    """A line for each change of voice. A word with no speaker has that of the word before, or else `speaker`."""
    voiced = []
    for word in words:
        speaker = word.speaker if word.speaker and word.written else speaker  # "$1.50" is not split.
        voiced.append(word if word.speaker == speaker else replace(word, speaker=speaker))
    return [Line(list(_with_overlaps(own))) for _, own in itertools.groupby(voiced, lambda word: word.speaker)]


def _with_overlaps(words: Iterable[Word]) -> Iterator[Word]:
    """Said once in a sentence, where the overlap begins."""
    is_said = False
    for word in words:
        is_said |= word.word == OVERLAPPING
        if word.overlapped and word.written and not is_said:
            is_said = True
            yield Word(OVERLAPPING, word.start, word.start, 1.0, speaker=word.speaker)
        is_said &= not ends_sentence(word.written)
        yield word


def last_written(words: Sequence[Word]) -> int:
    return next((index for index in reversed(range(len(words))) if words[index].written), -1)


def with_merges(events: Sequence[Event]) -> list[Event]:
    """The events of a whole recording, with one label for each voice from the start."""
    names: dict[str | None, str] = {}
    for event in reversed(events):
        if isinstance(event, SpeakersMerged):
            names[event.speaker] = names.get(event.into, event.into)

    def relabelled(event: Final | Turn) -> Event:
        words = tuple(replace(word, speaker=names.get(word.speaker, word.speaker)) for word in event.words)
        return replace(event, words=words, speaker=names.get(event.speaker, event.speaker))

    kept = (event for event in events if not isinstance(event, SpeakersMerged))
    return [relabelled(event) if names and isinstance(event, Final | Turn) else event for event in kept]


class Transcript:
    """Whisper's last line is held until the next final or the turn's end shows how it goes on."""

    def __init__(self, joins: bool = True, shows_unclear: bool = True) -> None:
        """Without `joins`, nothing is held, and a line ends with its utterance."""
        self._joins, self._shows_unclear = joins, shows_unclear
        self.held: list[Word] = []
        self._starts: dict[int, float] = {}
        self._ends: dict[int, float] = {}
        self._heard_until = 0.0
        self._likely: Turn | None = None

    def follow(self, event: Event) -> list[Line]:
        """Returns the lines that are settled by this event."""
        if isinstance(event, Final):
            return self._add(event)
        if isinstance(event, SpeechStart | SpeechEnd):
            (self._starts if isinstance(event, SpeechStart) else self._ends)[event.utterance] = event.time
        elif isinstance(event, SpeakersMerged):
            self.held = [replace(w, speaker=event.into) if w.speaker == event.speaker else w for w in self.held]
        elif isinstance(event, Turn):
            return self._follow_turn(event)
        return []

    def _follow_turn(self, turn: Turn) -> list[Line]:
        if turn.state == "likely":
            self._likely = turn
        elif turn.state == "ended" and self.held and (own := written_from(turn, self.held[last_written(self.held)])):
            self._close(own[0].written)
            return self.flush()
        return []

    @property
    def seems_whole(self) -> bool:
        """Whether the held line looks like a finished sentence."""
        return (
            bool(self.held)
            and ends_sentence(self.held[last_written(self.held)].written)
            and not leads_on(self.held[-1].word)
        )

    def unsettled(self, words: Sequence[Word]) -> list[Line]:
        """The held line with these words of the utterance under way."""
        held, index = self.held.copy(), last_written(self.held)
        if held and words:
            junction = expected(held[index], words[0], self._likely)
            held[index], words = replace(held[index], written=junction[0]), continued(words, junction)
        return lines_of([*held, *words])

    def flush(self) -> list[Line]:
        held, self.held = self.held, []
        return [Line(held)] if held else []

    def whole_sentences(self) -> list[Line]:
        """Gives up all but the last sentence of the held line, for a reader who is waiting."""
        ends = [index for index, word in enumerate(self.held[: last_written(self.held)]) if ends_sentence(word.written)]
        if not ends:
            return []
        count = next(index for index in range(ends[-1] + 1, len(self.held)) if self.held[index].written)
        ready, self.held = self.held[:count], self.held[count:]
        return [Line(ready)]

    def _close(self, written: str) -> None:
        index = last_written(self.held)
        self.held[index] = replace(self.held[index], written=written)

    def _add(self, final: Final) -> list[Line]:
        start = max(self._starts.pop(final.utterance, 0.0), self._heard_until)
        end, words = self._ends.pop(final.utterance, start + _UNCLEAR_SECONDS), list(final.words)
        if not words:
            if not (final.unclear and self._shows_unclear):
                return []
            self._heard_until = max(start, end)
            return [*self.flush(), Line([Word(UNCLEAR, start, self._heard_until, 1.0, speaker=final.speaker)])]
        self._heard_until = words[-1].end
        if final.junction and self._joins:
            words = continued(words, final.junction)
            if self.held:
                self._close(final.junction[0])
        lines = lines_of(words, final.speaker)
        if not self._joins or final.quality == "basic" or final.intent or final.slots:
            return self.flush() + lines
        if self._goes_on(lines[0], is_same_turn=final.junction is not None):
            lines[0], self.held = Line([*self.held, *lines[0].words]), []
        ready, self.held = self.flush() + lines[:-1], list(lines[-1].words)
        return ready

    def _goes_on(self, line: Line, is_same_turn: bool) -> bool:
        if not self.held or ends_sentence(self.held[last_written(self.held)].written):
            return False
        held, now = Line(self.held), line.words[0].start
        is_near = is_same_turn or now - self.held[-1].end < _LONGEST_PAUSE_SECONDS
        is_short = now - self.held[0].start < _LONGEST_LINE_SECONDS
        return is_near and is_short and held.speaker == line.speaker and is_punctuated(held.written)
