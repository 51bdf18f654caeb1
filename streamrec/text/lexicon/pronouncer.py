"""How anything that a user may write is said: words, names, numbers, abbreviations and mixtures of them."""

import itertools
import re
from collections.abc import Sequence

from ...errors import GrammarError
from ..lm.ngram import UNKNOWN
from ..readings import ABBREVIATIONS
from ..spoken import fold, token_readings
from ..writing import Writing
from .alphabet import LIGATURES, Alphabet
from .g2p import G2P
from .lexicon import Lexicon, Pronunciation

MAX_WORD_LENGTH = 100
MAX_VARIANTS = 16

_IPA = re.compile("[\u0250-\u02af\u02c8\u02cc\u02d0]")
# Phones of TIMIT and BEEP that CMUdict lacks.
_OTHER_PHONES = {"ax": "AH", "axr": "ER", "ix": "IH", "ux": "UW", "dx": "T", "el": "AH L", "em": "AH M", "en": "AH N"}


class Pronouncer:
    """For any language: looks a word up in the lexicon, or else asks the G2P model or the alphabet."""

    def __init__(self, phones: Sequence[str], lexicon: Lexicon, g2p: G2P | Alphabet, writing: Writing) -> None:
        self._phones, self._lexicon, self._g2p, self.writing = tuple(phones), lexicon, g2p, writing
        self._numbers = {phone: number for number, phone in enumerate(phones) if number}

    def pronounce(self, written: str) -> list[Pronunciation]:
        """The ways to say one token as it was written. Raises GrammarError if there is none."""
        if len(written) > MAX_WORD_LENGTH:
            raise GrammarError(f"{written[:20]!r}... is longer than {MAX_WORD_LENGTH} characters. Shorten it.")
        if variants := self._read(written):
            return variants
        raise GrammarError(
            f"{written!r} has no letters that this model can read. Spell it another way, or give its pronunciation."
        )

    def pronounce_words(self, words: Sequence[str]) -> list[Pronunciation]:
        """The ways to say these words of the spoken form in a row; none if one cannot be said."""
        return _joined([self._word(word) for word in words]) if words else []

    def parse(self, pronunciation: str) -> list[Pronunciation]:
        """The model's phones or letters, or else words that sound the same."""
        symbols = pronunciation.split()
        if not 0 < len(symbols) <= MAX_WORD_LENGTH:
            raise GrammarError(f"A pronunciation has 1 to {MAX_WORD_LENGTH} phones, like 'K AE T'.")
        return self._from_units(symbols) or _joined([self.pronounce(symbol) for symbol in symbols])

    def as_phones(self, pronunciations: Sequence[list[str]]) -> Sequence[list[str]]:
        """Converts all the pronunciations of a dictionary file to the form that `parse` takes."""
        return pronunciations

    def are_units(self, symbols: Sequence[str]) -> bool:
        """Whether these are the model's phones or letters, and not words. Raises GrammarError for a wrong phone."""
        return bool(self._from_units(symbols))

    def _from_units(self, symbols: Sequence[str]) -> list[Pronunciation]:
        if isinstance(self._g2p, Alphabet):
            return self._read("".join(symbols)) if max(map(len, symbols)) == 1 else []
        return [tuple(map(self._phones.index, symbols))] if set(symbols) <= set(self._phones[1:]) else []

    def _read(self, written: str) -> list[Pronunciation]:
        return list(dict.fromkeys(v for words in self.writing.readings(written) for v in self.pronounce_words(words)))

    def _listed(self, word: str) -> list[Pronunciation]:
        number = self._lexicon.number(word)
        return [] if number == UNKNOWN else self._lexicon.pronunciations(number)

    def _word(self, word: str) -> list[Pronunciation]:
        # A model of letters skips the lexicon, whose entry may be a subword and not this word.
        return ([] if isinstance(self._g2p, Alphabet) else self._listed(word)) or self._g2p.pronounce(word)


class EnglishPronouncer(Pronouncer):
    """For CMUdict's phones. It also knows possessives, initials, symbols, and several ways to say a number."""

    def as_phones(self, pronunciations: Sequence[list[str]]) -> Sequence[list[str]]:
        """Lower case is either phones, as HTK and Kaldi write them, or words that sound the same.

        Most of the file's entries decide which. Single letters alone are the letters' names, as in "b m w".
        """
        lower = [sounds for sounds in pronunciations if sounds and not "".join(sounds).isupper()]
        symbols = {symbol for sounds in lower for symbol in sounds}
        phones = {symbol: _OTHER_PHONES.get(symbol.rstrip("012"), symbol.rstrip("012").upper()) for symbol in symbols}
        known = {symbol for symbol in symbols if set(phones[symbol].split()) <= self._numbers.keys()}
        as_phones = [sounds for sounds in lower if known.issuperset(sounds)]
        if 2 * len(as_phones) < len(lower) or all(len(symbol) == 1 for sounds in as_phones for symbol in sounds):
            return pronunciations
        # An entry with one unknown symbol among phones is converted too, so that `parse` names the symbol.
        return [
            " ".join(phones.get(symbol, symbol) for symbol in sounds).split()
            if 2 * sum(symbol in known for symbol in sounds) > len(sounds)
            else sounds
            for sounds in pronunciations
        ]

    def _from_units(self, symbols: Sequence[str]) -> list[Pronunciation]:
        """Phones are in capitals, and their stress digits are ignored."""
        if not "".join(symbols).isupper() and not _IPA.search("".join(symbols)):
            return []
        for symbol in symbols:
            if symbol.rstrip("012") not in self._numbers:
                raise GrammarError(
                    f"{symbol[:20]!r} is not a phone. Use {' '.join(self._phones[1:])}, "
                    "or write words that sound the same in lower case."
                )
        return [tuple(self._numbers[symbol.rstrip("012")] for symbol in symbols)]

    def _read(self, written: str) -> list[Pronunciation]:
        listed = [] if written.isupper() else self._listed(written.lower())
        if listed and written.lower() not in ABBREVIATIONS:
            return listed
        capitals = fold(written) if written.isupper() else ""
        pieces = [self._piece(readings, capitals) for readings in token_readings(written)]
        return [variant for variant in dict.fromkeys(listed + _joined(pieces)) if variant]

    def _word(self, word: str) -> list[Pronunciation]:
        return (
            self._listed(word) or possessive(word, self._listed(word[:-2]), self._phones) or self._g2p.pronounce(word)
        )

    def _piece(self, readings: Sequence[str], capitals: str) -> list[Pronunciation]:
        """`capitals` is the folded token, if it was written in capitals."""
        each = [
            _joined([self._word_or_initials(word, word in capitals) for word in reading.split()])[:4]
            for reading in readings
        ]
        # Every reading gets its first pronunciation before any gets its second, since only so many are kept.
        return [variant for rank in itertools.zip_longest(*each) for variant in rank if variant is not None]

    def _word_or_initials(self, word: str, in_capitals: bool) -> list[Pronunciation]:
        word = word.translate(LIGATURES)
        variants = self._word(word)
        is_initials = (in_capitals or not re.search("[aeiouy]", word)) and len(word) <= 5 and word.isalpha()
        if is_initials and (not self._listed(word) or (in_capitals and len(word) <= 3)):
            # A letter's name is its last pronunciation. The first of "a" is the article.
            variants = variants + _joined([self._word(letter)[-1:] for letter in word])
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
