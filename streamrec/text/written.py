"""The written form of results, with capitals, punctuation and digits, and the spoken form of a written word."""

import itertools
import re
from collections.abc import Iterable, Sequence

from rapidfuzz.distance import Indel

from .scripts import UNSPACED
from .spoken import token_readings
from .writing import writing_of

_UNSPACED_LANGUAGES = frozenset(("zh", "yue", "ja", "th", "lo", "my", "km", "bo"))
_NEEDLESS_SPACE = re.compile(f"(?<=[{UNSPACED}]) (?=[{UNSPACED}])")
_MOST_READINGS = 64


def is_unspaced(language: str) -> bool:
    """Whether it is written without spaces between words."""
    return language in _UNSPACED_LANGUAGES


def join_written(words: Iterable[str]) -> str:
    text = " ".join(filter(None, words))
    return text if text.isascii() else _NEEDLESS_SPACE.sub("", text)


def spoken_form(written: str, language: str, before: str = "", after: str = "", heard: Sequence[str] = ()) -> list[str]:
    """The words said for `written`. Of several readings, as for "2024", the closest to the `heard` words."""
    if language != "en":
        return writing_of([language]).words(written)
    ways = itertools.islice(itertools.product(*token_readings(written, before, after)), _MOST_READINGS)
    readings, said = [" ".join(" ".join(way).split()) for way in ways], " ".join(heard)
    if len(readings) > 1 and said:
        # The usual one is first, and stays unless another fits clearly better.
        fits = [Indel.normalized_similarity(reading, said) for reading in readings]
        if max(fits) > max(fits[0] + 0.05, 0.6):
            return readings[fits.index(max(fits))].split()
    return readings[0].split()
