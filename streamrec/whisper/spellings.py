"""The ways in which Whisper may write a spoken sentence, as an automaton over its tokens.

Capitals, spaces and punctuation are left out of a spelling, so "730" stands for "7.30" and for "7, 3, 0" alike.
"""

import itertools
import string
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..contracts.utterance import Sentence
from ..text.numbers import CARDINALS, ORDINALS, REPEATS, SCALES
from ..text.spoken import token_readings
from ..util.arrays import Array
from .model import Whisper

State = frozenset[tuple[bytes, Sentence]]
"""For each way to have read the text so far: the rest of the spelling under way, and the words after it."""

_UNSAID = bytes(set((string.punctuation + string.whitespace).encode()) - set(b"%$&"))
_CARDINALS = CARDINALS | SCALES
_ORDINALS = dict(zip(ORDINALS, CARDINALS, strict=True)) | {f"{word}th": word for word in SCALES}
SHORT_FORMS = {
    "oh": "0",
    "percent": "%",
    "and": "&",
    "okay": "ok",
    "ok": "okay",
    "mister": "mr",
    "doctor": "dr",
    "degrees": "\xb0",
    "ounce": "oz",
    "ounces": "oz",
    "point": ".",
    "minus": "-",
    "dash": "-",
    "dot": ".",
}
_LONGEST_NUMBER = 10


def _spelling(text: bytes) -> bytes:
    return text.lower().translate(None, _UNSAID)


def _value(words: Sequence[str]) -> int | None:
    """None unless the words are one whole number."""
    total, group, limit = 0, 0, 1000
    for index, word in enumerate(words):
        if word == "and" and limit >= 100 and 0 < index < len(words) - 1:
            continue
        if (value := 1 if word == "a" and not index and words[1:] else _CARDINALS.get(word)) is None:
            return None
        if word not in SCALES:
            if value >= limit or (index and not value):
                return None
            group, limit = group + value, 10 if value >= 20 else 0
        elif index and not group:
            return None
        elif value == 100:
            group, limit = max(group, 1) * 100, 100
        else:
            total, group, limit = total + max(group, 1) * value, 0, 1000
    return total + group


def _numerals(words: Sentence) -> Iterator[tuple[str, int]]:
    """The first words in digits, each with the count of words that it stands for."""
    if words[0] in REPEATS and words[1:] and (digit := 0 if words[1] == "oh" else _value(words[1:2])) is not None:
        yield str(digit) * REPEATS[words[0]], 2
    for count, last in enumerate(words[:_LONGEST_NUMBER], 1):
        if (value := _value([*words[: count - 1], _ORDINALS.get(last, last)])) is not None:
            yield f"{value}{last[-2:] * (last in _ORDINALS)}", count
            if words[count : count + 1] in (("dollars",), ("dollar",)):
                yield f"${value}", count + 1


class TokenIndex:
    """Whisper's text tokens, sorted by their spellings."""

    def __init__(self, whisper: Whisper) -> None:
        allowed = np.flatnonzero(whisper.suppression == 0).tolist()
        spelled = sorted((_spelling(piece), token) for token in allowed if (piece := whisper.tokens.piece(token)))
        self._spellings, self._tokens = [spelling for spelling, _ in spelled], np.array([token for _, token in spelled])

    def spelled(self, spelling: bytes) -> Array | None:
        """The tokens with this spelling. None if no token's even begins with it."""
        first = bisect_left(self._spellings, spelling)
        if first == len(self._spellings) or not self._spellings[first].startswith(spelling):
            return None
        return self._tokens[first : bisect_right(self._spellings, spelling, first)]


token_index = lru_cache(4)(TokenIndex)


class Moves(NamedTuple):
    """The tokens that may come next, in one run for each state that they lead to. Punctuation is the first."""

    tokens: Array
    starts: list[int]
    targets: list[State]
    may_end: bool
    whole: list[int]
    """The runs whose tokens end a word."""


class Spellings:
    def __init__(self, index: TokenIndex, homophones: Callable[[str], Iterable[str]]) -> None:
        self._index, self._homophones = index, homophones
        self._moves: dict[State, Moves] = {}
        self._openings: dict[Sentence, State] = {}

    def start(self, words: Sentence) -> State:
        if words not in self._openings:
            found = {(b"", words)} if not words else set()
            for text, count in self._first_forms(words) if words else ():
                spelling = _spelling(text.encode(errors="ignore"))
                found |= {(spelling, words[count:])} if spelling else self.start(words[count:])
            self._openings[words] = frozenset(found)
        return self._openings[words]

    def _first_forms(self, words: Sentence) -> Iterator[tuple[str, int]]:
        word = words[0]
        # Whisper cannot know which of two words that sound alike the grammar has.
        forms = [word, word.capitalize(), SHORT_FORMS.get(word, word), *self._homophones(word)]
        if not word.isalpha():
            forms += map("".join, itertools.islice(itertools.product(*token_readings(word)), 8))
        yield from ((form, 1) for form in forms)
        yield from _numerals(words)

    def moves(self, state: State) -> Moves:
        if state not in self._moves:
            runs, targets, whole, pending = list[Array](), list[State](), list[int](), [(b"", state, False)]
            for spelling, reached, ends_word in pending:
                if (tokens := self._index.spelled(spelling)) is None:
                    continue
                if len(tokens):
                    whole += [len(runs)] * ends_word
                    runs.append(tokens)
                    targets.append(reached)
                last = {rest for rest, _ in reached}
                pending += [(spelling + letter, after, letter in last) for letter, after in self._letters(reached)]
            starts = [0, *itertools.accumulate(map(len, runs))]
            self._moves[state] = Moves(np.concatenate(runs), starts, targets, (b"", ()) in state, whole)
        return self._moves[state]

    def _letters(self, state: State) -> list[tuple[bytes, State]]:
        following: dict[bytes, State] = {}
        for rest, words in state:
            if rest:
                after = frozenset([(rest[1:], words)]) if rest[1:] else self.start(words)
                following[rest[:1]] = following.get(rest[:1], frozenset()) | after
        return sorted(following.items(), key=lambda move: move[0])
