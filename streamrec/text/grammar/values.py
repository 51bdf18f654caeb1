"""The values of the built-in rules, from the words that they matched. None means that there is no such value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

from ..numbers import CARDINALS, MONTHS, ORDINALS, REPEATS, SCALES

Words = Sequence[str]

WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()
SPELLING_ALPHABET = """alpha bravo charlie delta echo foxtrot golf hotel india juliet kilo lima mike november oscar papa
    quebec romeo sierra tango uniform victor whiskey x-ray yankee zulu zed""".split()

_SMALL = CARDINALS | ORDINALS | {"oh": 0, "a": 1, "an": 1}
_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}


def whole_number(words: Words) -> int:
    total = group = 0
    for word in words:
        if word in ("hundred", "hundredth"):
            group = max(group, 1) * 100
        elif word in SCALES:
            total, group = total + group * SCALES[word], 0
        else:
            group += _SMALL.get(word, 0)
    return total + group


def number(words: Words) -> int | float:
    if words[0] in ("minus", "negative"):
        return -number(words[1:])
    if words[-1] == "half":
        return whole_number(words[:-3]) + 0.5
    if "point" in words:
        point = words.index("point")
        return float(f"{whole_number(words[:point])}.{digits(words[point + 1 :])}")
    return whole_number(words)


def _spelled(words: Words) -> list[str]:
    """With "double" and "triple" written out."""
    pairs = zip(["", *words], words, strict=False)
    return [word for before, word in pairs if word not in REPEATS for _ in range(REPEATS.get(before, 1))]


def digits(words: Words) -> str:
    return "".join(str(SCALES[word])[1:] if word in SCALES else str(_SMALL[word]) for word in _spelled(words))


def letters(words: Words) -> str:
    return "".join(word[0].upper() for word in _spelled(words))


def time(words: Words) -> str | None:
    """As HH:MM. With no a.m., p.m. or part of the day, the hour is the one that was said."""
    text = re.sub(r"\b(twelve )?noon|midday", "twelve p m", " ".join(words))
    text, offset = re.sub(r"(twelve )?midnight", "twelve a m", text), 0
    if before := re.match(r"(.+?)(?: minutes?)? (past|after|to|till|before) (.+)", text):
        minutes = 30 if "half" in before[1] else 15 if "quarter" in before[1] else whole_number(before[1].split())
        text, offset = before[3], minutes if before[2] in ("past", "after") else -minutes
    said = [_SMALL[word] for word in text.split() if word in _SMALL and word != "a"]
    said = said[said[0] == 0 and len(said) > 1 and 0 < said[1] < 10 :]
    length = 2 if said[0] == 20 and said[1:2] in ([1], [2], [3]) else 1
    hour, minute = sum(said[:length]), sum(said[length:])
    if re.search("night", text) and (hour == 12 or hour < 5):
        hour %= 12
    elif part := re.search("(a m|morning)|p m|afternoon|evening|night", text):
        hour = hour % 12 + (0 if part[1] else 12)
    elif hour == 1 and offset < 0:  # A quarter to one is 12:45, not 00:45.
        hour = 13
    return "{:02}:{:02}".format(*divmod((hour * 60 + minute + offset) % 1440, 60))


def duration(words: Words) -> int | float:
    """In seconds."""
    text = re.sub(r"half (?:of )?an? |a half ", "point five ", " ".join(words).replace("and a half", "+"))
    text = re.sub(r"(a )?quarter of an ", "point two five ", text)
    text = re.sub(r"three quarters of an ", "point seven five ", text)
    total = 0.0
    for amount, half, unit, half_after in re.findall(r"(.+?)( \+)? (day|hour|minute|second)s?( \+)?", text):
        total += (number(amount.split()) + 0.5 * bool(half or half_after)) * _SECONDS[unit]
    return int(total) if total == int(total) else round(total, 3)


def calendar_date(words: Words) -> str | None:
    """As YYYY-MM-DD. Missing parts are those of the next day that fits, by this machine's clock."""
    today = date.today()
    if words[-1] in ("yesterday", "today", "tomorrow"):
        days = ("yesterday", "today", "tomorrow").index(words[-1]) - 1 + ("after" in words)
        return (today + timedelta(days)).isoformat()
    if words[-1] in WEEKDAYS:
        days = (WEEKDAYS.index(words[-1]) - today.weekday()) % 7
        return (today + timedelta(days or 7 * (words[0] == "next"))).isoformat()
    month = next((MONTHS.index(word) + 1 for word in words if word in MONTHS), None)
    said = [word for word in words if word in _SMALL or word in ("hundred", "thousand")]
    length = 2 if said[0] in ("twenty", "thirty") and 0 < _SMALL.get("".join(said[1:2]), 0) < 10 else 1
    length -= said[2:3] == ["thousand"] and length == 2  # "June twenty two thousand five"
    day, year = whole_number(said[:length]), said[length:]
    if year and month:
        with suppress(ValueError):
            in_pairs = _SMALL[year[0]] * 100 + whole_number(year[1:])
            return date(whole_number(year) if "thousand" in year else in_pairs, month, day).isoformat()
        return None
    # The 29th of February may be eight years off.
    coming = (today + timedelta(days) for days in range(8 * 366))
    return next((each.isoformat() for each in coming if each.day == day and month in (None, each.month)), None)
