"""English text normalization: how one written token is read out, given the tokens on either side of it."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from . import numbers
from .numbers import Readings, unique


def _table(text: str) -> dict[str, Readings]:
    """Entries are parted by semicolons, and an entry's readings by commas."""
    entries = (entry.split(maxsplit=1) for entry in text.split(";"))
    return {key: unique(readings.split(",")) for key, readings in entries}


SYMBOLS = _table(
    "& and; + plus; @ at; = equals; % percent; \u00b0 degrees, degree; \u00d7 times, by; \u00f7 divided by;"
    "\u00b1 plus or minus; \u00a7 section; \u2212 minus"
)
"""Symbols that are always said."""
LONE_SYMBOLS = _table(
    "* star, asterisk, times; / slash, over, divided by; # hash, pound, number; $ dollars, dollar;"
    "\u20ac euros, euro; \u00a3 pounds, pound; < less than; > greater than"
)
"""Symbols that are usually markup. They are said only as a separate token beside a number, or alone."""
_TITLES = _table(
    "mr mister; mrs missus; dr doctor, drive; st saint, street; prof professor, prof; jr junior; sr senior;"
    "mt mount; vs versus; etc et cetera; ave avenue, ave; blvd boulevard; rd road; approx approximately"
)
_ONLY_WITH_A_DOT = ("st", "prof", "sr", "mt", "ave", "rd")
_UNITS = _table(
    "kg kilogram, kilo; mg milligram; mcg microgram; km kilometer; cm centimeter; ml milliliter;"
    "\u03bcg microgram; \u03bcm micrometer; \u03bcl microliter; \u03bcs microsecond;"
    "dl deciliter; lb pound; lbs pound; oz ounce; tsp teaspoon; tbsp tablespoon; mph mile per hour, mile an hour;"
    "kph kilometer per hour; mmhg millimeter of mercury; mmol millimole; kwh kilowatt hour; kw kilowatt; hz hertz;"
    "khz kilohertz; mhz megahertz; ghz gigahertz; kcal kilocalorie; hrs hour; mins minute; secs second;"
    "mm millimeter; ft foot; yd yard; mi mile; hr hour; min minute; sec second; ms millisecond; kb kilobyte;"
    "mb megabyte; gb gigabyte, gig; tb terabyte; db decibel; g gram; m meter; l liter; h hour; s second; v volt;"
    "w watt; in inch"
)
_UNMISTAKABLE_UNITS = frozenset(list(_UNITS)[: list(_UNITS).index("mm")])
"""Units even with no number before them."""
_LETTER_UNITS = "g m l L h V W".split()
"""Case tells 5g from 5G."""
_PLURALS = {"foot": "feet", "inch": "inches"}
_SCALES = _table("k thousand; m million; b billion; bn billion")
_SCALE_WORD = re.compile(r"(?:thousand|[mb]illion|trillion)\b", re.IGNORECASE)
_CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "\u20ac": ("euro", "euros", "cent", "cents"),
    "\u00a3": ("pound", "pounds", "penny", "pence"),
    "\u00a5": ("yen", "yen", "sen", "sen"),
    "\u20b9": ("rupee", "rupees", "paisa", "paise"),
    "\u00a2": ("cent", "cents", "", ""),
}
_IN_ADDRESSES = _table(". dot; @ at; / slash; : colon; - dash; _ underscore")
ABBREVIATIONS = frozenset([*_TITLES, *_UNITS]) - {"in", "s", "g", "m", "l", "h", "v", "w"}
"""Words that have an expanded reading in any context."""
IN_CONTEXT = frozenset([*_TITLES, *_UNITS, "am", "pm", "no", "thousand", "million", "billion", "trillion"])
"""The only words of plain letters that are ever read as something else."""

_WHOLE = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)"
_AMOUNT = rf"(?:{_WHOLE}(?:\.[0-9]+)?|(?<![\w.])\.[0-9]+)"
_CURRENCY = f"[{''.join(_CURRENCIES)}]"
_LETTERS = r"[^\W\d_]+"
_DASH = "[-\u2010-\u2013]"
_AM_OR_PM = re.compile(r"[ap]\.?m\b", re.IGNORECASE)
_MONTH_BEFORE = re.compile(rf"\b(?:{'|'.join(numbers.MONTHS).title()}) $")
_TELEPHONE = rf"(?:[0-9]{{1,3}}{_DASH})?(?:[0-9]{{3}}(?:{_DASH}|\.))?[0-9]{{3}}{_DASH}[0-9]{{4}}(?![0-9])"


class _Place(NamedTuple):
    """A match inside a token, with the text on either side of it. A space parts the token from its neighbours."""

    match: re.Match[str]
    left: str
    right: str


_Reader = Callable[[_Place], Readings]
_RULES: list[tuple[re.Pattern[str], _Reader]] = []


def _rule(pattern: str) -> Callable[[_Reader], _Reader]:
    """Rules are tried in the order of this file. One that returns no readings passes."""

    def register(reader: _Reader) -> _Reader:
        _RULES.append((re.compile(pattern, re.IGNORECASE), reader))
        return reader

    return register


def read_token(token: str, before: str = "", after: str = "") -> Iterator[Readings]:
    """The token's pieces in order, each as its readings with the usual one first. The token has no accents."""
    text, position = f"{before} {token} {after}", 0
    while position < len(token):
        for pattern, reader in _RULES:
            if match := pattern.match(token, position):
                start, end = len(before) + 1 + position, len(before) + 1 + match.end()
                if readings := reader(_Place(match, text[max(start - 40, 0) : start], text[end : end + 40])):
                    yield readings
                    position = match.end()
                    break
        else:
            position += 1


def _first_readings(text: str) -> str:
    return " ".join(readings[0] for readings in read_token(text))


@_rule(
    r"(?<![\w.])(?:https?://)?[\w.+-]{1,64}(?:@[\w.-]{1,64}\.[a-z]{2,10}"
    r"|\.(?-i:com|org|net|edu|gov|io|ai|co|uk|dev|info))\b(?:[./][\w-]+)*"
)
def _address(place: _Place) -> Readings:
    if ".." in place.match[0]:
        return ()
    parts = re.split(r"([.@/:_-])", re.sub("^www(?=[.])", "w.w.w", place.match[0].lower()))
    said = " ".join(_IN_ADDRESSES[part][0] if part in _IN_ADDRESSES else _first_readings(part) for part in parts)
    return unique([said.replace("w dot w dot w", "w w w")])


@_rule(r"e-(mail(?:s|ed|ing)?)\b")
def _email(place: _Place) -> Readings:
    return (f"e{place.match[1].lower()}",)


@_rule(rf"(?P<sign>{_CURRENCY})(?P<amount>{_AMOUNT})(?P<scale>(?:bn|[kmb])\b)?")
def _price(place: _Place) -> Readings:
    sign, amount, scale = place.match.group("sign", "amount", "scale")
    if scale:
        return tuple(f"{n} {_SCALES[scale.lower()][0]} {_CURRENCIES[sign][1]}" for n in numbers.quantity(amount))
    # The currency is said after "million", and only once in "$5 dollars".
    if _SCALE_WORD.match(place.right, 1) or place.right[1:].startswith(_CURRENCIES[sign][0]):
        return numbers.quantity(amount)
    return numbers.money(amount, _CURRENCIES[sign])


@_rule(rf"({_AMOUNT})({_CURRENCY})(?![0-9])")
def _price_with_the_sign_last(place: _Place) -> Readings:
    return numbers.money(place.match[1], _CURRENCIES[place.match[2]])


@_rule(r"([0-9]{1,2})/([0-9]{1,2})/([0-9]{4}|[0-9]{2})\b|([12][0-9]{3})-([01][0-9])-([0-3][0-9])\b")
def _date(place: _Place) -> Readings:
    return numbers.date(*filter(None, place.match.groups()))


@_rule(r"([0-9]{1,2})([:.])([0-5][0-9])(?::([0-5][0-9]))?(?![0-9])")
def _time(place: _Place) -> Readings:
    hour, mark, minute, second = place.match.groups()
    am_or_pm = bool(_AM_OR_PM.match(place.right.lstrip()))
    if second:
        return (f"{numbers.clock(hour, minute)[-1]} {numbers.number(second)[0]}",)
    times = numbers.clock(hour, minute, am_or_pm or place.right.startswith(" o'clock"))
    if mark == ":" or am_or_pm:
        return times
    is_alone = 0 < int(hour) <= 24 and not re.match(r"[%\w]|\.[0-9]", place.right)
    return (*numbers.quantity(place.match[0]), times[0]) if is_alone else ()


@_rule(rf"{_TELEPHONE}|[0-9]{{3}}\.[0-9]{{3}}\.[0-9]{{4}}\b|[0-9]+(?:{_DASH}[0-9]+){{2,}}")
def _telephone(place: _Place) -> Readings:
    groups = re.findall("[0-9]+", place.match[0])
    as_numbers = " ".join(numbers.number(group)[0] for group in groups)
    if len(groups) == 2 and all(group.endswith("00") for group in groups):  # 500-1000 is a range.
        return ()
    by_digit = numbers.telephone(groups)
    return unique([as_numbers, *by_digit] if max(map(len, groups)) == 2 else [*by_digit, as_numbers])


@_rule(r"(?<=\()[0-9]{3}(?=\))")
def _area_code(place: _Place) -> Readings:
    return numbers.telephone([place.match[0]]) if re.match(rf"\) ?{_TELEPHONE}", place.right) else ()


@_rule(r"([0-9]+)/([0-9]+)(?:(?:st|nd|rd|th)s?\b)?(?![0-9]|\.[0-9])")
def _slashed(place: _Place) -> Readings:
    readings, mixed = (
        numbers.slashed(*place.match.groups()),
        numbers.after_whole(numbers.fraction(*place.match.groups())),
    )
    return (*mixed, *readings) if re.search(r"(?<![\w/.:])[0-9]+[ -]+$", place.left) else (*readings, *mixed[:1])


@_rule(r"""([3-7])'(1[01]|[0-9])(?![0-9])""")
def _height(place: _Place) -> Readings:
    feet, inches = (numbers.number(digits)[0] for digits in place.match.groups())
    return f"{feet} foot {inches}", f"{feet} {inches}", f"{feet} feet {inches} inches"


@_rule(rf"({_WHOLE})(?:st|nd|rd|th)\b")
def _ordinal(place: _Place) -> Readings:
    return numbers.ordinal(place.match[1])


@_rule(r"([0-9]{1,3}0|[0-9]{1,4}(?='))'?(?-i:s)\b")
def _decade(place: _Place) -> Readings:
    return (*numbers.plural(place.match[1]), f"{numbers.quantity(place.match[1])[0]} seconds")


@_rule(r"[0-9]+(?:\.[0-9]+){2,}")
def _version(place: _Place) -> Readings:
    parts = [numbers.number(part)[0] for part in place.match[0].split(".")]
    return tuple(f" {mark} ".join(parts) for mark in (("dot", "point") if len(parts) == 4 else ("point", "dot")))


@_rule(_AMOUNT)
def _number(place: _Place) -> Readings:
    unit = re.match(rf" ?(?:[%\u00b0]|({_LETTERS})\b)", place.right)
    is_amount = unit and (not unit[1] or unit[1] in _LETTER_UNITS or unit[1].lower() in _UNITS.keys() & ABBREVIATIONS)
    if is_amount:
        return numbers.quantity(place.match[0])
    written, readings = place.match[0], numbers.number(place.match[0])
    if re.fullmatch("[12]?[1-9]|[123]0|31", written) and _MONTH_BEFORE.search(place.left) and place.right[:1] != "/":
        return (*numbers.ordinal(written), *readings)
    return readings


@_rule(rf"{_DASH}(?={_CURRENCY}?\.?[0-9])")
def _dash_before_a_number(place: _Place) -> Readings:
    if not re.search(r"[^\s(\[]$", place.left):
        return "minus", "negative"
    low, high = re.search(r"([0-9][0-9,]*)[0-9.:]*%?$", place.left), re.match(r"\D?([0-9][0-9,]*)(/?)", place.right)
    if not low or not high or high[2]:
        return ()
    is_range = int(low[1].replace(",", "")) < int(high[1].replace(",", "")) or ":" in low[0] or "." in low[0]
    return ("to", "") if is_range else ("", "to")


@_rule(r"\u00b0 ?([cf]\b)?")
def _degrees(place: _Place) -> Readings:
    degrees = "degree" if _follows_one(place) else "degrees"
    scale = {"c": ["celsius", "centigrade", "c"], "f": ["fahrenheit", "f"]}.get((place.match[1] or "").lower(), [])
    return (*(f"{degrees} {name}" for name in scale), degrees)


def _follows_one(place: _Place) -> bool:
    return bool(re.search(r"(?<![0-9.,/:])1 ?$|(?<![0-9] )(?<![0-9])[0-9]/[0-9] ?$|[0-9]-$", place.left))


def _unit(name: str, power: str | None, plural: bool) -> Iterator[str]:
    for reading in _UNITS[name.lower()]:
        words = reading.split()
        head = 0 if len(words) > 2 else -1  # Miles per hour, but kilowatt hours.
        if plural and not reading.endswith("hertz"):
            words[head] = _PLURALS.get(words[head], words[head] + "s")
        yield " ".join([{"^2": "square", "^3": "cubic", None: ""}[power], *words])


@_rule(rf"({_LETTERS})(\^[23])?((?:/{_LETTERS})*)(?![\w'])")
def _measure(place: _Place) -> Readings:
    name, power, rates = place.match.groups()
    number = re.search("[0-9]([ -]?)$", place.left)
    if name.lower() not in _UNITS:
        return ()
    if name.lower() in ABBREVIATIONS:
        is_unit = bool(number) or (name.lower() in _UNMISTAKABLE_UNITS and not name.isupper())
    elif re.search("[A-Za-z][0-9]+$", place.left):  # A code, like q4h
        return ()
    elif number and (name in _LETTER_UNITS or (name.islower() and not number[1])):
        is_unit = not re.match(r"\.\w|-", place.right)
    else:
        return ()
    per = "".join(f" per {_UNITS.get(rate, (rate,))[0]}" for rate in rates.lower().split("/")[1:])
    plural = not _follows_one(place)
    readings = [reading + per for form in (plural, not plural) for reading in _unit(name, power, form)]
    as_written = (name + rates).lower().replace("/", " ")
    return unique([*readings, as_written] if is_unit else [as_written, *readings])


@_rule(rf"{_LETTERS}(?:'{_LETTERS})*")
def _word(place: _Place) -> Readings:
    word = place.match[0].lower()
    if word in _TITLES:
        return _title(word, place)
    if word in ("am", "pm") and re.search("[0-9] ?$", place.left):
        return (" ".join(word),)
    if word == "no" and place.match[0] == "No" and re.match(r"\. ?[0-9]", place.right) and place.left.strip():
        return ("no", "number") if re.search("[.?!] $", place.left) else ("number", "no")
    if len(word) == 1 and "\u03b1" <= word <= "\u03c9":
        return (unicodedata.name(word).split()[-1].lower(),)
    if word == "k" and re.search("[0-9]$", place.left):
        return "k", "thousand"
    if _SCALE_WORD.fullmatch(word) and (price := re.search(rf"({_CURRENCY}){_AMOUNT} $", place.left)):
        return (f"{word} {_CURRENCIES[price[1]][1]}",)
    return (word,)


def _title(word: str, place: _Place) -> Readings:
    after_name = re.search(r"(?:\b[A-Z][a-z]+|[0-9](?:st|nd|rd|th)) $", place.left)
    ends_address = {"st": r"(?!\.? [A-Z])", "dr": r"\.?(?:,| (?:in|near|at|and|is|to)\b)"}.get(word)
    if after_name and ends_address and re.match(ends_address, place.right):
        return _TITLES[word][::-1]
    if (word in _ONLY_WITH_A_DOT and not place.right.startswith(".")) or place.match[0] in ("MR", "DR"):
        return unique([*_TITLES[word], word] if place.right.startswith(".") else [word, *_TITLES[word]])
    return _TITLES[word]


@_rule(r"\^([23])(?![0-9])")
def _power(place: _Place) -> Readings:
    return ("squared",) if place.match[1] == "2" else ("cubed",)


@_rule(r"#(?=[0-9])|(?<=\b[a-g])#|(?<!\w)#(?=[a-z])")
def _hash(place: _Place) -> Readings:
    if place.right[:1].isdigit():
        return "number", ""
    return ("sharp",) if place.left[-1:].isalpha() else ("hashtag", "")


@_rule(r"\W")
def _symbol(place: _Place) -> Readings:
    symbol, after_number = place.match[0], re.search("[0-9] ?$", place.left)
    if symbol in "*/" and after_number and re.match(" ?[0-9]", place.right):
        return ("times", "star") if symbol == "*" else ("over", "divided by", "slash", "")
    if symbol == "/" and after_number and place.right[:1].isalpha():
        return "per", "a", ""
    if symbol == "#" and re.match(" [0-9]", place.right):
        return "number", ""
    if symbol == ":" and after_number and place.right[:1].isdigit():
        return "to", ""
    if symbol in "<>" and re.match(" ?[0-9]", place.right) and symbol not in place.left[-2:]:
        return LONE_SYMBOLS[symbol]
    if symbol in LONE_SYMBOLS and symbol == place.match.string:
        is_said = symbol in _CURRENCIES and after_number
        return LONE_SYMBOLS[symbol] if is_said else ("", *LONE_SYMBOLS[symbol])
    return SYMBOLS.get(symbol, ())
