"""The value of an answer, and how it is written."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...contracts.utterance import DecodedWord
from ...text.grammar import values
from ...text.numbers import CARDINALS, MONTHS, ORDINALS, REPEATS
from .digits import DIGITS, digit_runs, group_at
from .rules import ENDINGS, LETTERS, NO, YES, examples_in, is_answer, matches

_SIGNS = {"dot": ".", "period": ".", "point": ".", "underscore": "_", "dash": "-", "hyphen": "-", "plus": "+"}
_BEFORE_AN_ADDRESS = frozenset("is it's its that's be at to address email yes yeah sure okay ok so um uh use".split())
_DAY_PART = re.compile(r" (in the \w+|at night|tonight)$")
_MARKS = ".,;:?!"


class Answer(NamedTuple):
    span: range
    value: Any
    written: str | None
    """None to leave it as it was dictated."""


def answers_in(kind: str, words: Sequence[str]) -> list[Answer]:
    if kind == "email":
        return _address(words)
    spans = [span for span in matches(kind, words) if is_answer(kind, words, span)]
    found = [Answer(span, *_read(kind, words[span.start : span.stop])) for span in spans]
    return [answer for answer in found if answer.value is not None]


def with_written_answers(kind: str, words: Sequence[DecodedWord], committed: int = 0) -> list[DecodedWord]:
    """The words with each answer as one written word. No mark follows the last."""
    written = list(words)
    for span, _, text in answers_in(kind, [word.word for word in words]):
        following = words[span.stop : span.stop + 1]
        # A written word that reaches beyond it, like "$15", says more than the answer would.
        is_inside = words[span.start].written == "" or any(word.written == "" for word in following)
        if text is not None and span.start >= committed and not is_inside:
            text += closing_mark(words[span.start : span.stop]) if following else ""
            written[span.start : span.stop] = as_one_word(words[span.start : span.stop], text)
    return written


def as_one_word(words: Sequence[DecodedWord], text: str) -> list[DecodedWord]:
    return [word._replace(written="" if index else text) for index, word in enumerate(words)]


def with_written_forms(old: Sequence[DecodedWord], span: range, new: Sequence[DecodedWord]) -> list[DecodedWord]:
    """`old` with `new` in place of the span, with its capital and mark. A number keeps its shape, like "$15"."""
    first, end = span.start, span.stop
    while 0 < first < len(old) and old[first].written == "":
        first -= 1
    while end < len(old) and old[end].written == "":
        end += 1
    cut = [*old[first : span.start], *new, *old[span.stop : end]]
    if all(word.written is None for word in old):
        return [*old[:first], *(word._replace(written=None) for word in cut), *old[end:]]
    if shaped := _in_shape_of(old[first:end], [word.word for word in cut]):
        return [*old[:first], *as_one_word(cut, shaped), *old[end:]]
    if len(cut) > len(new) or cut[0].written == "":
        cut = [word._replace(written=None) for word in cut]
    last = max(index for index, word in enumerate(cut) if word.written != "")
    mark = closing_mark(old if end == len(old) else old[first:end])
    cut[last] = cut[last]._replace(written=(cut[last].written or cut[last].word).rstrip(_MARKS) + mark)
    if not first and (old[0].written or "")[:1].isupper():
        cut[0] = cut[0]._replace(written=(text := cut[0].written or cut[0].word)[0].upper() + text[1:])
    head = list(old[:first])
    if first == len(old) and mark:  # The sentence goes on.
        last = max(index for index, word in enumerate(head) if word.written != "")
        head[last] = head[last]._replace(written=(head[last].written or "").rstrip(_MARKS))
    return [*head, *cut, *old[end:]]


def _in_shape_of(old: Sequence[DecodedWord], said: Sequence[str]) -> str | None:
    """None unless `old` is written in digits, and only its number changes."""
    text, before = " ".join(word.written for word in old if word.written), [word.word for word in old]
    digits, own = digits_of(said), re.sub(r"\D", "", text)
    if not (digits and own):
        return None
    if own == digits_of(before) and _other_words(before) == _other_words(said):
        if len(digits) == len(own) and not re.search(r"\d,\d{3}", text):
            each = iter(digits)
            return re.sub(r"\d", lambda _: next(each), text)
        if own in text:
            return text.replace(own, digits)
    return None if _other_words(said) else digits + closing_mark(old)


def _other_words(words: Sequence[str]) -> list[str]:
    numbers = {index for first, end, _ in digit_runs(words) for index in range(first, end)}
    return [word for index, word in enumerate(words) if index not in numbers]


def closing_mark(words: Sequence[DecodedWord]) -> str:
    last = next((word.written for word in reversed(words) if word.written != ""), None) or ""
    return last[-1:] if last.endswith(tuple(_MARKS)) else ""


def digits_of(words: Sequence[str]) -> str:
    return "".join(digits for _, _, digits in digit_runs(words))


def _read(kind: str, words: Sequence[str]) -> tuple[Any, str | None]:
    if kind == "yes-no":
        is_yes, is_no = (any(word in each for word in words) for each in (YES, NO))
        return None if is_yes == is_no else is_yes, None
    if kind == "number":
        return values.number(words), str(values.number(words))
    if kind == "time":
        return values.time(words), _clock(" ".join(words))
    if kind == "date":
        return (day := values.calendar_date(words)), day and _date(words, day)
    symbols = digits_of(words) if kind == "digits" else _spelled(words, are_letters=True).upper()
    return symbols, symbols


def _clock(said: str) -> str | None:
    rest = part[0] if (part := _DAY_PART.search(said)) else ""
    if said in ("noon", "midday", "midnight") or not (value := values.time(said.removesuffix(rest).split())):
        return None
    hour, minute = int(value[:2]), value[3:]
    if said.endswith((" m", "noon", "midday", "midnight")) and not rest:
        return f"{hour % 12 or 12}:{minute} {'AP'[hour >= 12]}M"
    return f"{value if said.startswith(('oh', 'zero')) else f'{hour}:{minute}'}{rest}"


def _date(words: Sequence[str], value: str) -> str | None:
    numeric = [n for n, word in enumerate(words) if word in CARDINALS | ORDINALS or word in ("oh", "hundred")]
    if not numeric:
        return None
    day, first = int(value[-2:]), numeric[0]
    end = first + 1 + (day > 20 and day % 10 > 0)
    year = next((n for n in numeric if n >= end), len(words))
    said = [*words[:first], f"{day}{words[end - 1][-2:] * (words[end - 1] in ORDINALS)}", *words[end:year]]
    text = " ".join(word.title() if word in MONTHS or word in values.WEEKDAYS else word for word in said)
    return text if year == len(words) else f"{text}{',' * (year == end)} {value[:4]}"


def _spelled(words: Sequence[str], are_letters: bool) -> str:
    """With `are_letters`, "alpha" is one too."""
    examples, text, index = examples_in(words), "", 0
    while index < len(words):
        word, (end, digits) = words[index], group_at(words, index)
        near = words[max(index - 1, 0) : index + 2]
        if index in examples:
            end, piece = examples[index] + 1, words[examples[index]][0]
        elif word in REPEATS and "".join(words[index + 1 : index + 2]) in LETTERS:
            end, piece = index + 2, words[index + 1][0] * REPEATS[word]
        elif word in ("o", "oh"):
            piece = "0" if word == "oh" and any(each in DIGITS and each != word for each in near) else "o"
        else:
            piece = digits or _SIGNS.get(word) or (word[0] if are_letters else word.replace("'", ""))
        text, index = text + piece, max(end, index + 1)
    return text


def _address(words: Sequence[str]) -> list[Answer]:
    for at in reversed([index for index, word in enumerate(words) if word == "at"]):
        ends = [n + 2 for n in range(at + 2, len(words) - 1) if words[n] == "dot" and words[n + 1] in ENDINGS]
        examples = {n for first, last in examples_in(words).items() for n in range(first, last + 1)}
        first = max((n + 1 for n in range(at) if words[n] in _BEFORE_AN_ADDRESS and n not in examples), default=0)
        if ends and first < at:
            text = "@".join(_spelled(part, are_letters=False) for part in (words[first:at], words[at + 1 : ends[-1]]))
            return [Answer(range(first, ends[-1]), text, text)]
    return []
