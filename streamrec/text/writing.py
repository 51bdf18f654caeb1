"""How a model's language is written: from text to the words that are said, in any script."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache

from . import spoken as english
from .languages import language_tags
from .nonspeech import blank_nonspeech, blank_nonspeech_tokens
from .numbers import unique

UNDETERMINED = "und"
_JOINERS = "'\u200c\u200d"
"""Part of a word only when letters stand on both sides."""
_APOSTROPHES = "\u2019\u02bc`\u00b4"
_SENTENCE_END = re.compile(r"(?<!\d)\.+\s|[!?;\u061f\u06d4\u0964\u0965\u0589\u1362]+\s|\n\s*\n")
_NUMBER = re.compile(r"(\d{1,3}(?:[.,]\d{3})+(?!\d)|\d+)(?:[.,](\d+))?")
_LONGEST_NUMBER = 12
_MOST_READINGS = 16
_SYMBOLS = {
    language: {ord(symbol): f" {name} " for symbol, name in zip("%\u20ac\u00b0&+", names.split(","), strict=True)}
    for language, names in {
        "de": "prozent,euro,grad,und,plus",
        "es": "por ciento,euros,grados,y,m\u00e1s",
        "fr": "pour cent,euros,degr\u00e9s,et,plus",
        "it": "per cento,euro,gradi,e,pi\u00f9",
        "nl": "procent,euro,graden,en,plus",
        "pt": "por cento,euros,graus,e,mais",
    }.items()
}
_EURO_FIRST = re.compile(r"\u20ac ?(\d(?:[\d.,]*\d)?)")


class _Characters(dict[int, str]):
    """For `str.translate`. Python's \\w would cut Indic and Thai words at each vowel sign."""

    def __missing__(self, code: int) -> str:
        character, category = chr(code), unicodedata.category(chr(code))
        if character in _APOSTROPHES:
            character = "'"
        elif character not in _JOINERS and category[0] not in "LM" and category != "Nd":
            character = "" if category == "Cf" and character != "\u200b" else " "
        self[code] = character
        return character


_CHARACTERS = _Characters()


def base_language(tag: str) -> str:
    return re.split("[-_]", tag.strip().lower())[0]


class Writing:
    def __init__(self, languages: Sequence[str]) -> None:
        """The first language's rules apply, but a user's number may be said in any of them."""
        self.languages = tuple(languages) or (UNDETERMINED,)

    def fold(self, text: str) -> str:
        text = unicodedata.normalize("NFKC", text.replace("\u00b4", "'"))
        if self.languages[0] in ("tr", "az"):
            text = text.replace("I", "\u0131")
        # Lowered by Unicode's rule, the dotted capital would keep its dot as a mark of its own.
        return text.replace("\u0130", "i").lower()

    def words(self, text: str) -> list[str]:
        """Without notes like [noise]. Numbers stay digits in a language whose numbers are not known."""
        language = self.languages[0]
        text = _EURO_FIRST.sub("\\1\u20ac", self.fold(blank_nonspeech(text))).translate(_SYMBOLS.get(language, {}))
        return _split(_NUMBER.sub(lambda m: f" {(number_readings(m[0], language) or m)[0]} ", text).lower())

    def token_words(self, tokens: Sequence[str]) -> list[list[str]]:
        """The words that are said for each token of a text, which may be none."""
        return [self.words(token) for token in blank_nonspeech_tokens(list(tokens))]

    def sentences(self, text: str) -> Iterator[list[str]]:
        """The sentences of running text. A blank line ends one too."""
        return filter(None, map(self.words, _SENTENCE_END.split(blank_nonspeech(text))))

    def readings(self, written: str, before: str = "", after: str = "") -> list[list[str]]:
        """The ways to read out one token, the usual one first. `before` and `after` are its neighbours."""
        bare = written.strip('.,;:!?"()')
        said = [reading for language in self.languages for reading in number_readings(bare, language)]
        return [self.words(reading) for reading in said or [written]]


class EnglishWriting(Writing):
    """Also reads titles, times, prices, units and symbols, and drops accents, as CMUdict does."""

    def __init__(self) -> None:
        super().__init__(["en"])

    def fold(self, text: str) -> str:
        return english.fold(text)

    def words(self, text: str) -> list[str]:
        return english.spoken_words(text)

    def token_words(self, tokens: Sequence[str]) -> list[list[str]]:
        return english.spoken_tokens(tokens)

    def sentences(self, text: str) -> Iterator[list[str]]:
        return english.spoken_sentences(text)

    def readings(self, written: str, before: str = "", after: str = "") -> list[list[str]]:
        pieces = english.token_readings(blank_nonspeech(written), before, after)
        combinations = itertools.islice(itertools.product(*pieces), _MOST_READINGS)
        return [said.split() for said in unique(map(" ".join, combinations))]


def writing_of(languages: Sequence[str]) -> Writing:
    return EnglishWriting() if tuple(languages) == ("en",) else Writing(languages)


def _split(text: str) -> list[str]:
    return [word for token in text.translate(_CHARACTERS).split() if (word := token.strip(_JOINERS))]


@lru_cache(4096)
def number_readings(written: str, language: str) -> tuple[str, ...]:
    """The usual one first. None for other text, and for a language that num2words lacks."""
    match, sign = _NUMBER.fullmatch(written.removeprefix("-")), -1 if written.startswith("-") else 1
    if not match:
        return ()
    from num2words import num2words  # It loads every language that it knows, which would slow each start.

    def said(number: float, form: str = "cardinal") -> list[str]:
        try:
            return [str(num2words(number, lang=language, to=form))]
        except Exception:  # Each language's converter fails in a way of its own.
            return []

    if len(language) != 2:  # num2words would take "kok" for Korean.
        return ()
    digits = re.sub("[.,]", "", match[1])
    one_by_one = " ".join(word for digit in digits + (match[2] or "") for word in said(int(digit)))
    longest = 5 if language == "am" else _LONGEST_NUMBER  # num2words never returns from some larger Amharic numbers.
    if len(digits + (match[2] or "")) > longest or (len(digits) > 1 and int(digits[0]) == 0):
        readings = []
    elif match[2]:
        readings = said(sign * float(f"{digits}.{match[2]}"))
    else:
        is_year = written.isdigit() and 1100 <= int(digits) < 2000
        readings = said(int(digits), "year") * is_year + said(sign * int(digits))
    if sign < 0:  # Digit by digit, it would sound like the positive number.
        return tuple(readings)
    return tuple(dict.fromkeys([*readings, one_by_one])) if one_by_one else ()


def speaks(languages: Sequence[str], language: str | None) -> bool:
    """Whether a model of these `languages` knows all that the setting `language` lists."""
    return set(map(base_language, language_tags(language))) <= set(map(base_language, languages))
