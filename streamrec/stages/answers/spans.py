"""Which words of an utterance are worth decoding again as an answer."""

import re
from collections.abc import Sequence

from ...contracts.utterance import DecodedWord
from ...text.numbers import SCALES
from .digits import DIGITS, digit_runs
from .forms import answers_in
from .rules import is_answer, matches

_LONGEST_GAP, _FEW_WORDS = 2, 3
_LEAST_DIGITS, _LEAST_GROUPED_DIGITS = 3, 5
_NO_STRING = re.compile(r"[^\w\s().,;!?+-]|(?<![\d.])\d+\.\d+(?!\.?\d)|\d(st|nd|rd|th|s)\b")
"""Prices, times, decimals and ordinals."""


def expected_spans(kind: str, words: Sequence[DecodedWord], marked: Sequence[DecodedWord]) -> list[range]:
    """Where the words are an answer, or where the built-in model has `marked` one, with the words in between."""
    said = [word.word for word in words]
    if len(said) <= _FEW_WORDS:
        return [range(len(said))]
    seeds = {index for span in matches(kind, said) if is_answer(kind, said, span) for index in span}
    seeds |= {index for answer in answers_in(kind, said) for index in answer.span}
    spans = _joined(seeds | _under(words, marked), _LONGEST_GAP)
    if len(spans) == 1 and len(spans[0]) >= _FEW_WORDS:  # One word at an edge may be a part that was misheard.
        first, end = spans[0].start, spans[0].stop
        return [range(first * (first > 1), end if end < len(said) - 1 else len(said))]
    return spans


def digit_strings(words: Sequence[DecodedWord], draft: Sequence[DecodedWord], may_grow: bool = False) -> list[range]:
    """In plain dictation: digits said one by one, unlike a year or an amount. With `may_grow`, also their start."""
    said, spans = [word.word for word in words], []
    if not (numbers := {index for first, end, _ in digit_runs(said) for index in range(first, end)}):
        return []
    heard = [word for word in draft if word.word in DIGITS]
    for span in _joined(numbers | _under(words, heard), 0, words):
        own = words[span.start : span.stop]
        digits = digit_runs(said[span.start : span.stop])
        single = max(sum(w.word in DIGITS for w in own), sum(own[0].start <= w.start < own[-1].end for w in heard))
        is_amount = any(word.word in SCALES for word in own)
        is_long = sum(len(each) for _, _, each in digits) >= _LEAST_GROUPED_DIGITS and not is_amount
        is_plain = not _NO_STRING.search(" ".join(word.written or "" for word in own))
        is_string = is_plain and (is_long or single >= _LEAST_DIGITS + is_amount)
        if digits and (is_string or (may_grow and span.stop >= len(words) - 1)):
            spans.append(span)
    return spans


def _under(words: Sequence[DecodedWord], others: Sequence[DecodedWord]) -> set[int]:
    """The words whose middle lies in one of the others."""
    return {n for n, word in enumerate(words) if any(o.start <= (word.start + word.end) / 2 < o.end for o in others)}


def _joined(indices: set[int], longest_gap: int, whole: Sequence[DecodedWord] = ()) -> list[range]:
    """Runs of the indices, which cut no written word of `whole`."""
    starts, spans = [n for n, word in enumerate(whole) if word.written != ""], list[range]()
    for index in sorted(indices):
        first = max((n for n in starts if n <= index), default=index)
        end = next((n for n in starts if n > index), len(whole) or index + 1)
        if spans and first - spans[-1].stop <= longest_gap:
            first = spans.pop().start
        spans.append(range(first, end))
    return spans
