"""Divides one speaker's words into subtitles and lines, by the cheapest of all ways to break them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import ConfigError
from .tokens import Token, break_cost, columns, pause_between, text_of

MIN_SECONDS, MAX_SECONDS = 5 / 6, 7.0
CHARACTERS_PER_SECOND = 20
LONG_PAUSE_SECONDS, _HESITATION_SECONDS = 1.5, 3.0
"""No subtitle spans a long pause, but for a hesitation after a word that would be stranded, like a sentence's first."""
WIDTHS, LINES = range(12, 201), range(1, 5)

_SUBTITLE_COST, _ORPHAN_COST, _FRAGMENT_COST, _STRADDLE_COST = 4.0, 30.0, 4.0, 9.0


@dataclass(frozen=True)
class Layout:
    width: int = 42
    """Characters in a line. A single word that is longer is not cut."""
    lines: int = 2

    def __post_init__(self) -> None:
        if self.width not in WIDTHS or self.lines not in LINES:
            raise ConfigError(
                f"Subtitles cannot have {self.lines} lines of {self.width} characters. "
                f"Give {LINES[0]} to {LINES[-1]} lines, and a width from {WIDTHS[0]} to {WIDTHS[-1]}."
            )


Lines = list[Sequence[Token]]


class _Passage:
    """Spans are given as `first` and `end`, which is one past the last token."""

    def __init__(self, tokens: Sequence[Token], label: str, layout: Layout, until: float) -> None:
        self._tokens, self._layout, self._label = tokens, layout, columns(label)
        self._next_starts = [*(token.start for token in tokens[1:]), until]
        self._breaks = [0.0, *itertools.starmap(break_cost, itertools.pairwise(tokens)), 0.0]
        self._pauses = list(itertools.starmap(pause_between, itertools.pairwise(tokens)))
        widths = [columns(token.text) for token in tokens]
        joined = [columns(text_of(pair)) for pair in itertools.pairwise(tokens)]
        steps = [both - second for both, second in zip(joined, widths[1:], strict=True)]
        self._lefts = [0, *itertools.accumulate(steps)]
        self._rights = [0, *(left + width for left, width in zip(self._lefts, widths, strict=True))]

    def divide(self) -> list[Lines]:
        count = len(self._tokens)
        best: list[tuple[float, list[int]]] = [(math.inf if end else 0.0, []) for end in range(count + 1)]
        for first in range(count):
            for end in range(first + 1, count + 1):
                if not (lines := self._fewest_lines(first, end)):
                    break
                cost = best[first][0] + self._breaks[end] + self._cost(first, end)
                if cost < best[end][0]:
                    wrapping, edges = self._wrap(first, end, lines)
                    best[end] = min(best[end], (cost + wrapping, edges))
        subtitles: list[Lines] = []
        while count:
            edges = best[count][1]
            subtitles.append([self._tokens[first:end] for first, end in itertools.pairwise(edges)])
            count = edges[0]
        return subtitles[::-1]

    def _width(self, first: int, end: int, is_top: bool) -> int:
        return self._rights[end] - self._lefts[first] + self._label * is_top

    def _fits(self, first: int, end: int, is_top: bool) -> bool:
        return end == first + 1 or self._width(first, end, is_top) <= self._layout.width

    def _fewest_lines(self, first: int, end: int) -> int:
        """0 if the span cannot be one subtitle."""
        if end > first + 1:
            before, last = self._tokens[end - 2 : end]
            is_opening = end == first + 2 and not self._breaks[first] and not before.ends_sentence
            longest = _HESITATION_SECONDS if is_opening or not self._pauses[end - 2] else LONG_PAUSE_SECONDS
            if last.start - before.end >= longest or last.end - self._tokens[first].start > MAX_SECONDS:
                return 0
        lines, start = 1, first
        for index in range(first + 1, end):
            if not self._fits(start, index + 1, start == first):
                lines, start = lines + 1, index
        return lines if lines <= self._layout.lines else 0

    def _cost(self, first: int, end: int) -> float:
        tokens, characters = self._tokens[first:end], self._width(first, end, True)
        begins, ends = not self._breaks[first], not self._breaks[end]
        cost = _SUBTITLE_COST
        if not (begins and ends):
            cost += _ORPHAN_COST if len(tokens) == 1 else _FRAGMENT_COST * (characters < self._layout.width / 3)
        if inner := sum(token.ends_sentence for token in tokens[:-1]):
            cost += 3 * inner + _STRADDLE_COST * ((not begins) + (not ends))
            # A sentence's first word after another sentence, or its last word before one, is an orphan too.
            cost += _ORPHAN_COST * ((not ends and tokens[-2].ends_sentence) + (not begins and tokens[0].ends_sentence))
        cost += sum(10 * max(pause - 0.4, 0) for pause in self._pauses[first : end - 1])
        seconds = self._next_starts[end - 1] - tokens[0].start
        return cost + 60 * max(MIN_SECONDS - seconds, 0) + 12 * max(characters / CHARACTERS_PER_SECOND - seconds, 0)

    def _wrap(self, first: int, end: int, lines: int) -> tuple[float, list[int]]:
        """The cost of the best way to fill that many lines, and where each begins and the last ends."""
        if lines == 1:
            return 0.0, [first, end]
        even = self._width(first, end, True) / lines
        ways = {first: (1.0, [first])}
        for left in reversed(range(lines)):
            longer: dict[int, tuple[float, list[int]]] = {}
            for start, (cost, edges) in ways.items():
                for stop in range(start + 1, end - left + 1) if left else [end]:
                    if not self._fits(start, stop, start == first):
                        break
                    is_orphan = stop == start + 1 and bool(self._breaks[start] or self._breaks[stop])
                    own = 20 * (self._width(start, stop, start == first) / even - 1) ** 2 + _ORPHAN_COST * is_orphan
                    own += _FRAGMENT_COST * self._breaks[start + 1 : stop].count(0)  # A sentence ends within the line.
                    way = cost + own + (0.5 * self._breaks[stop] if left else 0), [*edges, stop]
                    longer[stop] = min(longer.get(stop, way), way)
            ways = longer
        return ways[end]


def divide(tokens: Sequence[Token], label: str, layout: Layout, until: float) -> list[Lines]:
    """`label` stands before each subtitle's first line. `until` is when the next speech begins."""
    return _Passage(tokens, label, layout, until).divide() if tokens else []
