"""From a path of tokens to words with their written and spoken forms, times and confidence."""

import codecs
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from rapidfuzz.distance import LCSseq

from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord, spread
from ..text.numbers import CARDINALS, SCALES
from ..text.scripts import in_script, without_leading_marks, word_breaks
from ..text.written import spoken_form
from .search import Path
from .spec import FRAME_SECONDS
from .timing import token_frames
from .tokens import Tokens

CALIBRATION = (-0.343, 0.599, 0.413, 1.709)
"""Logistic weights of a word's `evidence`."""
_ATTENTION_LAG = 0.04
_SECONDS_A_LETTER, _SPARE_SECONDS = 0.1, 0.3
_NEAR_SECONDS = 0.25
_ELLIPSIS = re.compile(r"(?:\.{2,}|\u2026)+\s*$|^\s*(?:\.{2,}|\u2026)+")
"""Whisper writes one for a pause, which is no part of the text."""
_CLOSING_MARKS = frozenset(mark.encode() for mark in (*".?!\u3002\uff1f\uff01\u061f\u0964", " ?", " !", '."', '?"'))


class WrittenWord(NamedTuple):
    """One word as Whisper writes it, with its punctuation. It may be said as several, like "$1.50"."""

    tokens: tuple[int, ...]
    words: tuple[DecodedWord, ...]
    """The first has the written form."""
    probability: float
    """Whisper's own, without its doubts about capitals and punctuation."""
    support: float = 0.0
    """The hybrid's confidence, where it heard the same."""

    @property
    def start(self) -> float:
        return self.words[0].start

    @property
    def end(self) -> float:
        return self.words[-1].end

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def text(self) -> str:
        return self.words[0].written or ""

    @property
    def spoken(self) -> str:
        return " ".join(word.word for word in self.words)

    @property
    def is_number(self) -> bool:
        return any(map(str.isdigit, self.text)) or self.words[-1].word in CARDINALS | SCALES

    @property
    def evidence(self) -> tuple[float, ...]:
        chance = min(max(self.probability, 0.01), 0.999)
        return 1.0, math.log(chance / (1 - chance)), float(self.support > 0), self.support

    def rewritten(self, text: str) -> "WrittenWord":
        return self._replace(words=(self.words[0]._replace(written=text), *self.words[1:]))

    def calibrated(self) -> "WrittenWord":
        logit = sum(value * weight for value, weight in zip(self.evidence, CALIBRATION, strict=True))
        return self._replace(words=tuple(word._replace(confidence=1 / (1 + math.exp(-logit))) for word in self.words))


def flattened(words: Sequence[WrittenWord]) -> list[DecodedWord]:
    return [word for written in words for word in written.words]


def written_words(
    tokens: Tokens,
    path: Path,
    language: str,
    timeline: Timeline,
    origin: float,
    span: tuple[float, float],
    before: str,
    script: str | None = None,
) -> list[WrittenWord]:
    """The window starts at `origin`, and the words lie within `span`. `before` is the written word before them."""
    groups = list(_groups(tokens, path.tokens))
    if not groups:
        return []
    first, end = (max(round((time - origin) / FRAME_SECONDS), 0) for time in span)
    frames = token_frames([node.attention for node in path.nodes], max(first - 5, 0), end + 5)
    times = [(origin + onset * FRAME_SECONDS - _ATTENTION_LAG, origin + peak * FRAME_SECONDS) for onset, peak in frames]
    texts = [" ".join(_ELLIPSIS.sub("", tokens.text(path.tokens[own.start : own.stop])).split()) for own, _ in groups]
    texts = [without_leading_marks(in_script(text, script) if script else text) for text in texts]
    starts = [min(max(times[said[0]][0], span[0]), span[1]) for _, said in groups]
    words = []
    for (own, said), start, limit, near in zip(
        groups, starts, [*starts[1:], span[1]], _neighbours(before, texts), strict=True
    ):
        heard = [word.word for word in timeline.words(start - _NEAR_SECONDS / 2, limit)]
        if spoken := spoken_form(near[1], language, near[0], near[2], heard):
            # Or a word would cover the speech that Whisper skipped after it.
            longest = max(start + _SECONDS_A_LETTER * sum(map(len, spoken)), times[said[-1]][1]) + _SPARE_SECONDS
            probability = math.prod(certainty(tokens, path, index) for index in said)
            timed = spread(spoken, near[1], *timeline.trimmed(start, max(min(limit, longest), start)))
            if said is groups[-1][1]:
                following = path.nodes[said[-1] + 1].candidates
                closing = sum(math.exp(c.log_probability) for c in following if tokens.piece(c.token) in _CLOSING_MARKS)
                timed = (*timed[:-1], timed[-1]._replace(closing=closing))
            words.append(WrittenWord(path.tokens[own.start : own.stop], timed, probability))
    return _supported(words, timeline.words(span[0] - _NEAR_SECONDS, span[1] + _NEAR_SECONDS), span)


def _neighbours(before: str, texts: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    return zip([before, *texts], texts, [*texts[1:], ""], strict=False)


def _groups(tokens: Tokens, path: Sequence[int]) -> Iterator[tuple[range, list[int]]]:
    """The tokens of each word, and those among them that are said. Lone punctuation goes with a neighbour."""
    first, said, opening = 0, list[int](), None
    decoder = codecs.getincrementaldecoder("utf-8")("ignore")
    texts = [decoder.decode(tokens.piece(token)) for token in path]
    breaks, offsets = word_breaks("".join(texts)), [0, *itertools.accumulate(map(len, texts))]
    for index, token in enumerate(path):
        piece = tokens.piece(token)
        is_break = offsets[index] in breaks and piece[0] >= 0xC0 and tokens.is_said(token)
        if said and opening is None and (piece[:1].isspace() or is_break):
            opening = index
        if tokens.is_said(token):
            if opening is not None:
                yield range(first, opening), said
                first, said, opening = opening, [], None
            said.append(index)
    if said:
        yield range(first, len(path) if opening is None else opening), said


def certainty(tokens: Tokens, path: Path, index: int) -> float:
    letters, same, unsaid = tokens.piece(path.tokens[index]).strip().lower(), 0.0, 0.0
    for token, log_probability, _ in path.nodes[index].candidates:
        if tokens.piece(token).strip().lower() == letters:
            same += math.exp(log_probability)
        elif tokens.piece(token) and not tokens.is_said(token):
            unsaid += math.exp(log_probability)
    return min(same / max(1 - unsaid, 1e-6), 1.0)


def _supported(words: list[WrittenWord], heard: Sequence[DecodedWord], span: tuple[float, float]) -> list[WrittenWord]:
    """Where the hybrid heard the same word, its times are the more exact."""
    flat, support = flattened(words), {}
    for block in LCSseq.editops([word.word for word in flat], [word.word for word in heard]).as_matching_blocks():
        for index, other in enumerate(heard[block.b : block.b + block.size], block.a):
            if other.start < flat[index].end + _NEAR_SECONDS and flat[index].start < other.end + _NEAR_SECONDS:
                flat[index], support[index] = flat[index]._replace(start=other.start, end=other.end), other.confidence
    reached = span[0]
    for index, word in enumerate(flat):
        start = max(word.start, reached)
        end = min(word.end, flat[index + 1].start if index + 1 in support else span[1])
        reached = max(end, start + FRAME_SECONDS)
        flat[index] = word._replace(start=start, end=reached)
    edges = list(itertools.pairwise([0, *itertools.accumulate(len(word.words) for word in words)]))
    return [
        word._replace(words=tuple(flat[a:b]), support=fmean(support.get(n, 0.0) for n in range(a, b))).calibrated()
        for word, (a, b) in zip(words, edges, strict=True)
    ]
