"""English number words, and readings of numbers. Each function returns the ways to say it, the usual one first."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

Readings = tuple[str, ...]

_LONGEST_NUMBER = 12
_VALUES = [*range(20), *range(20, 100, 10)]
_CARDINALS = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen
    seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety""".split()
_ORDINALS = """zeroth first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth
    fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth thirtieth fortieth fiftieth sixtieth
    seventieth eightieth ninetieth""".split()
CARDINALS, ORDINALS = (dict(zip(words, _VALUES, strict=True)) for words in (_CARDINALS, _ORDINALS))
"""The words below a hundred, in order, with their values."""
SCALES = {"hundred": 100, "thousand": 1000, "million": 10**6, "billion": 10**9}
REPEATS = {"double": 2, "triple": 3}
MONTHS = "january february march april may june july august september october november december".split()
_SAID_AS_PAIRS = {("24", "7"), ("9", "11"), ("7", "11"), ("20", "20"), ("50", "50")}


def unique(readings: Iterable[str]) -> Readings:
    return tuple(dict.fromkeys(" ".join(reading.split()) for reading in readings))


@lru_cache(4096)
def _in_words(digits: str, form: str = "cardinal") -> str:
    from num2words import num2words  # It loads every language that it knows, which would slow each start.

    return " ".join(re.findall("[a-z]+", num2words(int(digits), to=form)))


def _one_by_one(digits: str, zero: str = "zero") -> str:
    return " ".join(zero if digit == "0" else _CARDINALS[int(digit)] for digit in digits)


def _pair(digits: str) -> str:
    return _one_by_one(digits, "oh") if digits[0] == "0" else _in_words(digits)


def _in_pairs(digits: str) -> str:
    """Three or four digits, as in "one twenty" or "nineteen hundred"."""
    return f"{_in_words(digits[:-2])} {'hundred' if digits.endswith('00') else _pair(digits[-2:])}"


def digit_string(digits: str) -> Readings:
    return unique([_one_by_one(digits), _one_by_one(digits, "oh")])


def quantity(written: str) -> Readings:
    """An amount of something, like 1,250 or 2.5."""
    whole, point, decimals = written.replace(",", "").partition(".")
    if point:
        first = quantity(whole)[0] if whole else ""
        readings = [f"{first} point {digits}" for digits in digit_string(decimals)]
        if whole == "0":
            readings += [reading.removeprefix("zero") for reading in readings]
        return unique([*readings, f"{first} and a half"] if decimals == "5" and whole.strip("0") else readings)
    if len(whole) > _LONGEST_NUMBER or whole[0] == "0":
        return digit_string(whole)
    full = _in_words(whole)
    readings = [full.replace(" and ", " "), full]
    if full.startswith(("one hundred", "one thousand", "one million")):
        readings += ["a" + reading.removeprefix("one") for reading in readings]
    if len(whole) == 4 and whole.endswith("00") and whole[1] != "0":
        readings.append(_in_pairs(whole))
    return unique(readings)


def number(written: str) -> Readings:
    """A number with no unit, which may also be a year or a code."""
    readings = list(quantity(written))
    if not written.isdigit() or written[0] == "0":
        return tuple(readings)
    if len(written) in (3, 4) and not written.endswith("000"):
        is_year = 1100 <= int(written) < 2000 or 2010 <= int(written) < 2100
        readings.insert(0 if is_year else len(readings), _in_pairs(written))
    # Large amounts are written with commas or are round. The others are postcodes, accounts and the like.
    is_code = written == "911" or (len(written) > 4 and not written.endswith("00"))
    return unique([*digit_string(written), *readings] if is_code else [*readings, *digit_string(written)])


def ordinal(written: str) -> Readings:
    digits = written.replace(",", "")
    if len(digits) > _LONGEST_NUMBER:
        return digit_string(digits)
    full = _in_words(digits, "ordinal")
    return unique([full.replace(" and ", " "), full])


def plural(digits: str) -> Readings:
    """As in "the 1990s"."""
    return (re.sub("y$", "ie", re.sub("x$", "xe", number(digits)[0])) + "s",)


def clock(hour: str, minute: str, before_am_or_pm: bool = False) -> Readings:
    said = _in_words(hour)
    if minute != "00":
        return (f"{said} {_pair(minute)}",)
    return (said, f"{said} o'clock") if before_am_or_pm else (f"{said} o'clock", said, f"{said} hundred")


def fraction(top: str, bottom: str) -> Readings:
    """Empty unless it is a proper fraction with a usual denominator."""
    if len(top) > 2 or top[0] == "0" or bottom not in "2 3 4 5 6 7 8 9 10 12 16 32 64 100".split():
        return ()
    if int(top) >= int(bottom):
        return ()
    parts = {"2": ["half"], "4": ["quarter", "fourth"], "100": ["hundredth"]}.get(bottom) or ordinal(bottom)
    if top != "1":
        return tuple(f"{_in_words(top)} {part}s" for part in parts)
    readings = [f"{one} {part}" for part in parts for one in ("one", "an" if part[0] == "e" else "a")]
    return (*readings, "half") if bottom == "2" else tuple(readings)


def after_whole(fractions: Readings) -> Readings:
    """The "and a half" of "two and a half"."""
    return tuple(f"and {each}" for each in sorted(fractions, key=lambda each: not each.startswith(("a ", "an "))))


def slashed(top: str, bottom: str) -> Readings:
    """Two numbers around a slash: a fraction, a blood pressure, a score or a day."""
    upper, lower = number(top), number(bottom)[0]
    if len(top) == 3 and top[0] != "0" and not top.endswith("00"):
        upper = (_in_pairs(top), *upper)
    readings = [*fraction(top, bottom), *(f"{each} over {lower}" for each in upper[:5])]
    readings += [f"{upper[0]} {between} {lower}" for between in ("out of", "slash", "")]
    if (top, bottom) in _SAID_AS_PAIRS:
        readings.insert(0, readings[-1])
    elif bottom == "10" and fraction(top, bottom):
        readings.insert(0, readings[-3])
    elif fraction(top, bottom) and math.gcd(int(top), int(bottom)) > 1:  # 3/6 is a day more often than a fraction.
        readings.insert(0, readings[-1])
    return unique(readings)


def date(first: str, second: str, third: str) -> Readings:
    """With slashes, as it is read out; with the year first, by the month's name."""
    year_first = len(first) == 4
    year, orders = (first, [(second, third)]) if year_first else (third, [(first, second), (second, first)])
    said = number(year)[0] if len(year) == 4 else _pair(year)
    days = [(MONTHS[int(m) - 1], ordinal(d)[0]) for m, d in orders if 1 <= int(m) <= 12 and 1 <= int(d) <= 31]
    named = [form for month, day in days for form in (f"{month} {day} {said}", f"the {day} of {month} {said}")]
    as_numbers = " ".join([*map(_in_words, orders[0]), said])
    return unique([*named, as_numbers] if year_first else [as_numbers, *named])


def telephone(groups: Iterable[str]) -> Readings:
    def said(group: str, zero: str) -> str:
        return _in_pairs(group) if group in ("800", "900") else _one_by_one(group, zero)

    listed = list(groups)
    return unique([*(" ".join(said(g, zero) for g in listed) for zero in ("zero", "oh")), _one_by_one("".join(listed))])


def money(amount: str, names: tuple[str, str, str, str]) -> Readings:
    """`names` are the unit and its hundredth, each in the singular and the plural."""
    whole, _, cents = amount.partition(".")
    if len(cents) != 2:
        return tuple(f"{each} {names[amount != '1']}" for each in quantity(amount))
    units, small = money(whole or "0", names), f"{_in_words(cents)} {names[2 + (cents != '01')]}"
    if cents == "00":
        return units
    if not whole.strip("0"):
        return small, f"{units[0]} and {small}"
    readings = [f"{units[0]} and {small}", f"{quantity(whole)[0]} {_pair(cents)}", f"{units[0]} {_pair(cents)}"]
    return unique([*readings, f"{units[0]} {small}", *(f"{each} and {small}" for each in units)])
