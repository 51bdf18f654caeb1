"""How anything that a user may write is said: words, names, numbers, abbreviations and mixtures of them."""

import itertools
import re
from collections.abc import Sequence

from ..errors import GrammarError
from .lexicon import Lexicon, Pronunciation
from .ngram import UNKNOWN
from .spelling import Speller
from .text import NUMBER_PATTERN, fold, number_readings

MAX_WORD_LENGTH = 100
MAX_VARIANTS = 16

_PIECE = re.compile(rf"{NUMBER_PATTERN}|[^\W\d_]+(?:'[^\W\d_]+)*|[&+@]|^-(?=[0-9])", re.IGNORECASE)
_SYMBOLS = {"&": "and", "+": "plus", "@": "at", "-": "minus"}
# Letters that Unicode does not take apart into a base and an accent.
_LIGATURES = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "\u0131": "i"}
)


class Pronouncer:
    def __init__(self, phones: Sequence[str], lexicon: Lexicon, speller: Speller) -> None:
        self._phones, self._lexicon, self._speller = tuple(phones), lexicon, speller

    def pronounce(self, written: str) -> list[Pronunciation]:
        """The ways to say one token as it was written. Raises GrammarError if there is none."""
        if len(written) > MAX_WORD_LENGTH:
            raise GrammarError(f"{written[:20]!r}... is longer than {MAX_WORD_LENGTH} characters. Shorten it.")
        if not written.isupper() and (listed := self._listed(written.lower())):
            return listed
        folded = fold(written).translate(_LIGATURES)
        pieces = [match[0] for match in _PIECE.finditer(folded)]
        variants = _joined([self._piece(piece, written.isupper()) for piece in pieces])
        if not pieces or not variants:
            raise GrammarError(
                f"{written!r} has no letters that this model can read. Spell it another way, or give its pronunciation."
            )
        return variants

    def parse(self, pronunciation: str) -> list[Pronunciation]:
        """Phones in capitals (stress digits are ignored), or else words that sound the same."""
        symbols = pronunciation.split()
        if not 0 < len(symbols) <= MAX_WORD_LENGTH:
            raise GrammarError(f"A pronunciation has 1 to {MAX_WORD_LENGTH} phones, like 'K AE T'.")
        if not pronunciation.isupper():
            return _joined([self.pronounce(symbol) for symbol in symbols])
        for symbol in symbols:
            if symbol.rstrip("012") not in self._phones[1:]:
                raise GrammarError(
                    f"{symbol[:20]!r} is not a phone. Use {' '.join(self._phones[1:])}, "
                    "or write words that sound the same in lower case."
                )
        return [tuple(self._phones.index(symbol.rstrip("012")) for symbol in symbols)]

    def _listed(self, word: str) -> list[Pronunciation]:
        number = self._lexicon.number(word)
        return [] if number == UNKNOWN else self._lexicon.pronunciations(number)

    def _word(self, word: str) -> list[Pronunciation]:
        return (
            self._listed(word)
            or possessive(word, self._listed(word[:-2]), self._phones)
            or self._speller.pronounce(word)
        )

    def _piece(self, piece: str, in_capitals: bool) -> list[Pronunciation]:
        if readings := number_readings(piece):
            return [v for reading in readings for v in _joined([self._word(word) for word in reading.split()])[:4]]
        variants = self._word(_SYMBOLS.get(piece, piece))
        is_initials = (in_capitals or not re.search("[aeiouy]", piece)) and len(piece) <= 5 and piece.isalpha()
        if is_initials and (not self._listed(piece) or (in_capitals and len(piece) <= 3)):
            # Of a letter's pronunciations the last is its name: "a" is first the article.
            variants = variants + _joined([self._word(letter)[-1:] for letter in piece])
        return variants


def possessive(word: str, stems: Sequence[Pronunciation], phones: Sequence[str]) -> list[Pronunciation]:
    """If `word` ends in 's, its pronunciations from those of the word without it."""

    def ending(last: str) -> Pronunciation:
        sounds = (
            "IH Z" if last in {"S", "Z", "SH", "ZH", "CH", "JH"} else "S" if last in {"P", "T", "K", "F", "TH"} else "Z"
        )
        return tuple(phones.index(sound) for sound in sounds.split())

    return [stem + ending(phones[stem[-1]]) for stem in stems] if word.endswith("'s") else []


def _joined(parts: Sequence[Sequence[Pronunciation]]) -> list[Pronunciation]:
    combinations = itertools.islice(itertools.product(*parts), MAX_VARIANTS)
    return list(dict.fromkeys(tuple(itertools.chain(*combination)) for combination in combinations))
