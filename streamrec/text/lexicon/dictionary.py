"""Reads pronunciation dictionaries: CMU's, Kaldi's, the Montreal Forced Aligner's and HTK's."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...corpus.htk import split_fields
from ...errors import GrammarError
from ...util.textfile import read_text
from ..nonspeech import is_filler

_PAUSES = ("sp", "sil")
_NOISE_PHONE = re.compile(r"(?:sil|sp|spn|nsn|lau|\+\w+\+|<\w+>)(?:_[beis])?", re.IGNORECASE)
_COMMENT = re.compile(r"(?:^|\s)(?:#|;;;|//).*")
# HTK's output symbol, then a probability, which Kaldi may follow with three more numbers for silence.
_BEFORE_PHONES = re.compile(r"(?:\[[^\]]*\]\s*)?(?:(?:[0-9]*\.[0-9]+(?:e-[0-9]+)?|1)\s+){0,4}")
_POSITION = re.compile(r"(?<=\w)_[BEIS]\b")
_VARIANT_NUMBER = re.compile(r"(?<=.)\([0-9]+\)$")
_QUOTED_PHRASE = re.compile(r'["\u201c\u201e]([^"\u201c\u201d]+)["\u201c\u201d]\s*')


class Entry(NamedTuple):
    line: int
    word: str
    """Or a phrase, which has no sounds."""
    sounds: list[str]


def read_dictionary(path: Path) -> Iterator[Entry]:
    """Without comments, output symbols, probabilities, closing pauses, and the entries for noise and silence."""
    for number, line in enumerate(read_text(path, GrammarError).split("\n"), 1):
        if not (fields := _COMMENT.sub("", line).split(maxsplit=1)):
            continue
        word, rest = [*fields, ""][:2]
        if rest and (quoted := _QUOTED_PHRASE.fullmatch(f"{word} {rest}")):
            yield Entry(number, " ".join(quoted[1].split()), [])
            continue
        if "\\" in word or word.startswith('"'):
            word = split_fields(word)[0]
        word = _VARIANT_NUMBER.sub("", word)
        sounds = _POSITION.sub("", _BEFORE_PHONES.sub("", rest, count=1)).split()
        while len(sounds) > 1 and sounds[-1] in _PAUSES:
            sounds.pop()
        is_noise = bool(sounds) and all(map(_NOISE_PHONE.fullmatch, sounds))
        if not (is_noise or is_filler(word) or rest.startswith("[]")):
            yield Entry(number, word, sounds)
