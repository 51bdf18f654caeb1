"""Tells a dictionary's full names, like "Sarah Connor", from words with a pronunciation, like "Niamh Neev"."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from rapidfuzz.distance import Indel

from ...errors import GrammarError
from ..lm.ngram import UNKNOWN
from .dictionary import Entry
from .lexicon import Lexicon
from .pronouncer import Pronouncer

_log = logging.getLogger(__name__)

_SIMILAR = 0.5
_MOST_WARNINGS = 10

_Kind = Literal["word", "name", "name or word", "phrase or word"]


def with_full_names(path: Path, entries: Sequence[Entry], pronouncer: Pronouncer, lexicon: Lexicon) -> Iterator[Entry]:
    """A name becomes a phrase, and each word of a phrase that the lexicon lacks gets an entry of its own."""
    kinds = [_kind(entry, pronouncer, lexicon) for entry in entries]
    is_list_of_names = 2 * kinds.count("name") > sum(bool(entry.sounds) for entry in entries)
    doubts = 0
    for entry, kind in zip(entries, kinds, strict=True):
        is_name = kind == "name" or (kind == "name or word" and is_list_of_names)
        text = " ".join([entry.word, *entry.sounds])
        if kind not in ("word", "name") and (doubts := doubts + 1) <= _MOST_WARNINGS:
            _log.warning(
                f"{path}, line {entry.line} ({text}) is read as "
                f"{'a name' if is_name else 'a word and its pronunciation'}. Put a name or a phrase in quotes, and "
                "write a pronunciation in lower case or as phones."
            )
        yield (entry := Entry(entry.line, text, []) if is_name else entry)
        if " " in entry.word:
            unknown = (word for word in entry.word.split() if lexicon.number(word.lower()) == UNKNOWN)
            yield from (Entry(entry.line, word, []) for word in unknown if word.isalpha())
    if doubts > _MOST_WARNINGS:
        _log.warning("%s has %d more such lines.", path, doubts - _MOST_WARNINGS)


def _kind(entry: Entry, pronouncer: Pronouncer, lexicon: Lexicon) -> _Kind:
    _, word, rest = entry
    is_capitalized, is_units = word[:1].isupper() and word.isalpha() and not word.isupper(), False
    with suppress(GrammarError):  # Reading the entry names the line.
        is_units = bool(rest) and pronouncer.are_units(rest)
    # Several short capitals are phones, even if one is misspelled.
    if not rest or (len(rest) > 1 and (is_units or "".join(rest).isupper())):
        return "word"
    try:
        is_alike = _is_respelling(word, rest, pronouncer)
    except GrammarError:
        return "word"
    if is_units:
        return "name or word" if is_capitalized and not is_alike else "word"
    if not any(part[0].isupper() for part in rest):
        return "word" if is_alike or lexicon.number(word.lower()) == UNKNOWN else "phrase or word"
    return "name" if is_capitalized and not is_alike else "name or word"


def _is_respelling(word: str, rest: Sequence[str], pronouncer: Pronouncer) -> bool:
    """Even a respelling of a foreign name keeps the first or the last sound, or half of the sounds or letters."""
    if Indel.normalized_similarity(word.lower(), "".join(rest).lower()) >= _SIMILAR:
        return True
    respelled = pronouncer.parse(" ".join(rest).lower())
    return any(
        own[0] == other[0] or own[-1] == other[-1] or Indel.normalized_similarity(own, other) >= _SIMILAR
        for own in pronouncer.pronounce(word)
        for other in respelled
    )
