"""Whether the words of a turn are a whole answer of the kind that is expected."""

from collections.abc import Sequence

from ...text.grammar.builtin import subgraph
from ...text.grammar.values import WEEKDAYS
from ...text.numbers import CARDINALS, MONTHS, ORDINALS, REPEATS
from ...text.writing import base_language
from .digits import digit_runs
from .rules import ENDINGS, NO, YES

FILLERS = frozenset("um uh er erm ah eh hmm mm mhm".split())
_YES_OR_NO = frozenset(YES + NO)
_COURTESIES = frozenset("please thanks thank you that's that it it's is i do don't am not oh well sir ma'am".split())
_ANNOUNCING = frozenset("is it's that's its be are was code number and then so dash hyphen okay sure yes yeah".split())
CORRECTING = frozenset("no sorry wait mean actually".split())
_LEADING_ON = {
    "number": {"point", "minus", "negative", "a", "about", "around"},
    "spelling": {*REPEATS, "as", "in", "for", "like", "capital", "spelled", "spelt"},
    "email": {"at", "dot", "underscore"},
    "date": {"the", "of", "on", "next", "this", "after", "born"},
    "time": {"at", "past", "to", "after", "before", "till", "half", "quarter", "in", "the", "about", "around", "oh"},
}


def split_kind(expect: str) -> tuple[str, int | None]:
    """The kind, and the count of `digits:N`."""
    kind, _, count = expect.partition(":")
    return kind, int(count) if count else None


def is_whole(expect: str, words: Sequence[str], language: str | None) -> bool | None:
    """False for an answer that is only begun or announced. None for other speech, or when the words cannot tell."""
    (kind, count), language = split_kind(expect), base_language(language or "en")
    if not (words := [word for word in words if word not in FILLERS]):
        return None
    if kind == "digits":
        return _has_digits(count, words, language)
    if language != "en":
        return None
    if kind == "yes-no":
        return True if _YES_OR_NO.intersection(words) and set(words) <= _YES_OR_NO | _COURTESIES else None
    if kind == "email" and "at" in words[1:]:
        domain = words[len(words) - words[::-1].index("at") :]
        if "dot" in domain and set(ENDINGS).intersection(domain[-domain[::-1].index("dot") or len(domain) :]):
            return True
        return False if len(domain) <= 3 or "dot" in domain[-2:] or len(domain[-1]) == 1 else None
    if words[-1] in _ANNOUNCING or words[-1] in _LEADING_ON.get(kind, ()):
        return False
    if kind == "email":
        return False if {"dot", "underscore"}.intersection(words) or len(words[-1]) == 1 else None
    return None if kind == "spelling" else _ends_in_value(kind, words)


def _has_digits(count: int | None, words: Sequence[str], language: str) -> bool | None:
    is_leading_on = language == "en" and (words[-1] in _ANNOUNCING or words[-1] in REPEATS)
    # A lone one among other words, as in "one moment", is no part of a number.
    runs = [
        (first, end, digits)
        for first, end, digits in digit_runs(words, language)
        if len(digits) > 1 or (end == len(words) and (not first or words[first - 1] in _ANNOUNCING))
    ]
    if count is None or not runs:
        return False if is_leading_on else None
    if any(len(digits) == count for _, _, digits in runs[-1:]):
        return True
    if sum(len(digits) for _, _, digits in runs) >= count:
        return None if CORRECTING.intersection(words[runs[0][1] :]) else True
    return False if is_leading_on or len(words) - runs[-1][1] <= 2 else None


def _ends_in_value(kind: str, words: Sequence[str]) -> bool | None:
    while len(words) > 1 and words[-1] in _COURTESIES:
        words = words[:-1]
    rule, last = subgraph(kind.upper()), words[-1]
    first = next((n for n in range(len(words)) if any(end == len(words) for end, _ in rule.ends(words, n))), None)
    if first is None:
        return False if kind == "date" and (last in MONTHS or last in CARDINALS or last in ORDINALS) else None
    if kind == "date" and last in ("nineteen", "twenty", "thousand") and len(words) - first > 2:
        return False
    # "Twenty" may go on as "twenty five", "five" as "five thirty", and "March third" with its year.
    is_open = {
        "number": CARDINALS.get(last, 0) >= 20 or last not in CARDINALS,
        "time": last in CARDINALS and (len(words) - first == 1 or CARDINALS[last] >= 20),
        "date": last in WEEKDAYS or CARDINALS.get(last, 0) >= 20 or (last in ORDINALS or len(words) - first < 4),
    }[kind] and last not in ("today", "tomorrow", "yesterday", "half")
    return None if is_open else True
