"""Turns finals into subtitles, and decides when each is on screen."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..events import Event
from .breaks import CHARACTERS_PER_SECOND, MAX_SECONDS, MIN_SECONDS, Layout, Lines, divide
from .tokens import Token, columns, text_of, tokens_of
from .transcript import Line, Transcript, label

_LINGER_SECONDS = 0.4
_EARLY_SECONDS = _LATE_SECONDS = 0.4
"""How far a subtitle may be off its speech, so that it or the one before can be read."""
_LATEST_SECONDS = 1.5
"""The same, so that each gets its least time. Only lines too narrow to keep up with the speech reach it."""
_FLICKER_SECONDS = 0.25
"""A shorter gap between subtitles is closed."""
_HELD_SUBTITLES = 2


@dataclass(frozen=True)
class Subtitle:
    start: float
    end: float
    lines: tuple[str, ...]
    """Plain text. With a speaker, the first begins with the label, as in `[2] Hello.`"""


class _Draft(NamedTuple):
    """A subtitle with the times of its speech."""

    start: float
    end: float
    speaker: str
    """The label, as it is shown."""
    lines: tuple[str, ...]

    @property
    def reading_seconds(self) -> float:
        return max(columns(" ".join(self.lines)) / CHARACTERS_PER_SECOND, MIN_SECONDS) + 0.002  # Times are rounded.


def _draft(lines: Lines, speaker: str) -> _Draft:
    top, *rest = map(text_of, lines)
    return _Draft(lines[0][0].start, lines[-1][-1].end, speaker, (speaker + top, *rest))


def _turns(tokens: Sequence[Token], others: Sequence[float]) -> Iterator[tuple[Sequence[Token], float]]:
    """Cuts where another speaker says a word in a pause. Each part comes with the time at which speech goes on."""
    first = 0
    for end, token in enumerate(tokens, 1):
        own = tokens[end].start if end < len(tokens) else math.inf
        index = bisect.bisect_left(others, token.end)
        other = others[index] if index < len(others) else math.inf
        if own == math.inf or other + _FLICKER_SECONDS < own:
            yield tokens[first:end], min(own, other)
            first = end


class Subtitler:
    """Recordings follow each other on one timeline. Subtitles overlap only where two speakers do."""

    def __init__(self, layout: Layout | None = None) -> None:
        self._layout, self._offset = layout or Layout(), 0.0
        self._transcripts = defaultdict[str, Transcript](Transcript)
        self._tokens = defaultdict[str, list[Token]](list)
        self._shown: dict[str, tuple[float, float]] = {}
        """For each speaker's last subtitle: when its speech ended, and when it left the screen."""

    def add(self, event: Event, source: str = "") -> list[Subtitle]:
        """Returns the subtitles that later words cannot change. With a `source` or speakers, all wait for `end`."""
        self.extend(lines := self._transcripts[source].follow(event), source)
        return self._ready(self._tokens[""]) if lines and self._tokens.keys() == {""} else []

    def extend(self, lines: Sequence[Line], source: str = "") -> None:
        """Instead of `add`, for a caller that has a transcript of its own."""
        for line in lines:
            self._tokens[label(source, line.speaker)] += tokens_of(line.words, self._offset)

    def _ready(self, tokens: list[Token]) -> list[Subtitle]:
        divided = divide(tokens, "", self._layout, math.inf)
        ready = divided[:-_HELD_SUBTITLES]
        del tokens[: sum(len(line) for lines in ready for line in lines)]
        return self._timed([_draft(lines, "") for lines in divided], len(ready), math.inf)

    def end(self, seconds: float) -> list[Subtitle]:
        """The rest of a recording of this length."""
        for source, transcript in self._transcripts.items():
            self.extend(transcript.flush(), source)
        self._transcripts.clear()
        self._offset += seconds
        drafts = []
        for speaker, tokens in self._tokens.items():
            others = sorted(t.start for name, theirs in self._tokens.items() if name != speaker for t in theirs)
            for turn, until in _turns(tokens, others):
                drafts += [_draft(lines, speaker) for lines in divide(turn, speaker, self._layout, until)]
        self._tokens.clear()
        timed = self._timed(sorted(drafts), len(drafts), self._offset)
        return sorted(timed, key=lambda subtitle: subtitle.start)

    def _timed(self, drafts: Sequence[_Draft], count: int, last_moment: float) -> list[Subtitle]:
        subtitles = []
        for index, draft in enumerate(drafts[:count]):
            later = itertools.islice(drafts, index + 1, None)
            following = next((d for d in later if d.speaker == draft.speaker or d.start >= draft.end), None)
            start, end = self._times(draft, following, last_moment)
            self._shown[draft.speaker] = draft.end, end
            subtitles.append(Subtitle(round(start, 3), round(end, 3), draft.lines))
        return subtitles

    def _times(self, draft: _Draft, following: _Draft | None, last_moment: float) -> tuple[float, float]:
        shown = self._shown.items()
        free = max((left for who, (said, left) in shown if who == draft.speaker or said <= draft.start), default=0.0)
        needed, limit = draft.reading_seconds, following.start if following else max(last_moment, draft.end)
        start = max(min(draft.start, limit - needed), draft.start - _EARLY_SECONDS, free)
        end = min(draft.end + _LINGER_SECONDS, start + MAX_SECONDS)
        if following and following.reading_seconds > following.end - following.start + _LINGER_SECONDS:
            end = min(end, max(draft.end, limit - _EARLY_SECONDS))  # The next one may need to come early.
        elif end > limit - _FLICKER_SECONDS:
            end = min(limit, start + MAX_SECONDS)
        end = max(end, min(start + needed, limit + _LATE_SECONDS * bool(following)))
        return start, max(end, min(start + MIN_SECONDS + 0.002, limit + _LATEST_SECONDS), start + 0.04)
