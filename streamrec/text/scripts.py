"""Word breaks in scripts that have no spaces, and the two scripts of Chinese. Their libraries load on first use."""

import itertools
import re
import unicodedata
from functools import cache
from typing import Any

UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uff00-\uffef\U00020000-\U0003ffff"
_HAS_UNSPACED = re.compile(f"[{UNSPACED}]")
_CONVERSIONS = {"Hans": "t2s", "Hant": "s2tw"}


def word_breaks(text: str) -> set[int]:
    """The offsets at which a word follows another with no space, by ICU's dictionaries.

    Digits and Latin letters stay with their neighbours, as in "3月".
    """
    if not _HAS_UNSPACED.search(text):
        return set()
    from icu4py.breakers import WordBreaker

    starts = list(itertools.accumulate(map(len, WordBreaker(text, "und"))))[:-1]  # Its own offsets count UTF-16 units.
    return {
        start
        for start in starts
        if _HAS_UNSPACED.match(text[start])
        and not _is_mark(text[start])
        and not (text[start - 1].isascii() and text[start - 1].isalnum())
    }


def without_leading_marks(word: str) -> str:
    """A combining mark needs a letter before it."""
    return "".join(itertools.dropwhile(_is_mark, word))


def _is_mark(character: str) -> bool:
    return unicodedata.category(character)[0] == "M"


def in_script(chinese: str, script: str) -> str:
    return str(_converter(script).convert(chinese))


@cache
def _converter(script: str) -> Any:
    from opencc import OpenCC

    return OpenCC(_CONVERSIONS[script])
