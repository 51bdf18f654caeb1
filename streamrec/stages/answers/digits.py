"""The digits that number words stand for, however they are grouped."""

from collections.abc import Sequence
from functools import cache

from ...text.grammar.builtin import subgraph
from ...text.grammar.values import whole_number
from ...text.numbers import CARDINALS, REPEATS
from ...text.writing import number_readings

DIGITS = {word: str(value) for word, value in CARDINALS.items() if value < 10} | {"oh": "0", "o": "0"}
_LONGEST_GROUP = 5
"""In words, of a number below 1,000 in any language."""


def group_at(words: Sequence[str], first: int, language: str = "en") -> tuple[int, str]:
    """The end and the digits of what begins there: "five", "double five", "fifty five" or "eight hundred"."""
    word, following = words[first], "".join(words[first + 1 : first + 2])
    if word.isdecimal():
        return first + 1, word
    if language != "en":
        ends, known = range(min(first + _LONGEST_GROUP, len(words)), first, -1), _numbers_of(language)
        return next(((end, known[key]) for end in ends if (key := tuple(words[first:end])) in known), (first, ""))
    if word in REPEATS and following in DIGITS:
        return first + 2, DIGITS[following] * REPEATS[word]
    if word not in CARDINALS:
        return first + (word in DIGITS), DIGITS.get(word, "")
    end = max(end for end, _ in subgraph("whole").ends(words, first))
    if end - first > 2 and words[end - 2] in ("hundred", "thousand") and words[end - 1] in DIGITS:
        end -= 1  # "Eight hundred five five five" does not begin with 805.
    return end, str(whole_number(words[first:end]))


def digit_runs(words: Sequence[str], language: str = "en") -> list[tuple[int, int, str]]:
    """Each stretch of number words: its first word, its end and its digits."""
    runs, first = list[tuple[int, int, str]](), 0
    while first < len(words):
        end, digits = group_at(words, first, language)
        if digits and runs and runs[-1][1] == first:
            runs[-1] = runs[-1][0], end, runs[-1][2] + digits
        elif digits:
            runs.append((first, end, digits))
        first = max(end, first + 1)
    return runs


@cache
def _numbers_of(language: str) -> dict[tuple[str, ...], str]:
    readings = ((number_readings(str(value), language), value) for value in range(1000))
    return {tuple(said[0].lower().replace("-", " ").split()): str(value) for said, value in readings if said}
