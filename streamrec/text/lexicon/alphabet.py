"""Graphemic units: a word's pronunciation is its letters, for a model that was trained with no dictionary."""

import copy
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import Meta

from ...errors import ModelError
from ...util.schema import Record, read_json, write_json
from ...util.stored import damaged
from .lexicon import Pronunciation

VERSION = 2
FILE_NAME = "alphabet.json"
WORD_BOUNDARY = 0
"""The neighbour of a letter at the edge of its word."""
LANGUAGE = 0
"""The offset of a decision tree question that asks for the language, not for a neighbouring letter."""
ANY = -1
"""In a skip's context, any neighbour."""
SHORTEST_WITH_SKIP, _MOST_SKIPS = 3, 3
"""The fewest letters of a word that may drop one. A shorter word would then fit almost anywhere."""
LIGATURES = str.maketrans(
    {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "\u0131": "i"}
)
"""Letters that Unicode does not take apart into a base and an accent."""


class Split(Record, frozen=True):
    """A decision tree split: where the letter at `offset` is among `members`, a new unit replaces `unit`."""

    unit: Annotated[int, Meta(ge=1, le=254)]
    offset: Annotated[int, Meta(ge=-9, le=9)]
    members: frozenset[int]


class Skip(NamedTuple):
    """Between these neighbours, the letter is optional."""

    before: int
    letter: int
    after: int


class _Stored(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    letters: Annotated[tuple[str, ...], Meta(min_length=1, max_length=254)]
    languages: Annotated[int, Meta(ge=1, le=255)]
    splits: tuple[Split, ...]
    skips: tuple[Skip, ...] = ()


def taken_apart(word: str) -> str:
    """Splits each Hangul syllable into its letters."""
    return "".join(unicodedata.normalize("NFD", c) if "\uac00" <= c <= "\ud7a3" else c for c in word)


def plainer(character: str) -> str:
    return unicodedata.normalize("NFD", character).translate(LIGATURES)


class Alphabet:
    """Unit 0 is silence, the letters follow, and then the variant that each split makes."""

    def __init__(
        self, letters: Sequence[str], languages: int = 1, splits: Sequence[Split] = (), skips: Sequence[Skip] = ()
    ) -> None:
        self.letters, self.languages, self.splits = tuple(letters), languages, tuple(splits)
        self.skips, self._tags = frozenset(skips), range(languages)
        self._numbers = {letter: number for number, letter in enumerate(letters, 1)}
        self.letter_of = list(range(len(letters) + 1))
        self._splits_of: defaultdict[int, list[tuple[Split, int]]] = defaultdict(list)
        for split in splits:
            self._splits_of[self.letter_of[split.unit]].append((split, len(self.letter_of)))
            self.letter_of.append(self.letter_of[split.unit])

    @classmethod
    def load(cls, folder: Path) -> "Alphabet":
        stored = read_json(folder / FILE_NAME, _Stored, VERSION, ModelError)
        if any(split.unit > len(stored.letters) + made for made, split in enumerate(stored.splits)):
            raise damaged(folder / FILE_NAME, "it splits a unit that it does not have")
        return cls(stored.letters, stored.languages, stored.splits, stored.skips)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        stored = _Stored(VERSION, self.letters, self.languages, self.splits, tuple(sorted(self.skips)))
        write_json(folder / FILE_NAME, stored, indent=0)

    def pinned(self, language: int) -> "Alphabet":
        """A copy that pronounces words only as this language does. A mixed alphabet has no such difference."""
        own = copy.copy(self)
        own._tags = self._tags[language : language + 1] or self._tags
        return own

    @property
    def names(self) -> tuple[str, ...]:
        """The units' names. A variant has its letter's name."""
        return ("SIL", *(self.letters[letter - 1] for letter in self.letter_of[1:]))

    @property
    def last_unit(self) -> int:
        return len(self.letter_of) - 1

    def sounded(self, character: str) -> list[int]:
        """The character's letter, or else those of its form without accents. Empty for a silent character."""
        parts = character if character in self._numbers else plainer(character)
        return [self._numbers[part] for part in parts if part in self._numbers]

    def spell(self, word: str) -> list[int]:
        """The word's letters; none if it has a digit, or is mostly in another script."""
        sounds = [(self.sounded(character), character) for character in taken_apart(word)]
        unknown = sum(not letters and character.isalpha() for letters, character in sounds)
        if 2 * unknown > len(sounds) or any(character.isdigit() for character in word):
            return []
        return [letter for letters, _ in sounds for letter in letters]

    def units(self, letters: Sequence[int], language: int) -> Pronunciation:
        units = list(letters)
        for place, letter in enumerate(letters):
            for split, variant in self._splits_of.get(letter, ()):
                if split.unit == units[place] and neighbour(letters, place, split.offset, language) in split.members:
                    units[place] = variant
        return tuple(units)

    def variants(self, letters: Sequence[int], language: int) -> list[Pronunciation]:
        """The variants: all letters, then each optional letter dropped, then all of them dropped."""
        full, optional = self.units(letters, language), []
        if self.skips and len(letters) >= SHORTEST_WITH_SKIP:
            optional = [n for n in range(len(letters)) if not self.skips.isdisjoint(skip_contexts(letters, n))]
        singles = (full[:n] + full[n + 1 :] for n in optional[-_MOST_SKIPS:])
        shortest = tuple(unit for n, unit in enumerate(full) if n not in optional)
        return list(dict.fromkeys([full, *singles, shortest if 2 * len(shortest) > len(full) else full]))

    def pronounce(self, word: str) -> list[Pronunciation]:
        """The word's pronunciations in each of the model's languages."""
        letters = self.spell(word)
        return list(dict.fromkeys(said for tag in self._tags if letters for said in self.variants(letters, tag)))


def skip_contexts(letters: Sequence[int], place: int) -> tuple[Skip, Skip, Skip]:
    """The skips that would apply to the letter at `place`."""
    before, letter = letters[place - 1] if place else WORD_BOUNDARY, letters[place]
    after = letters[place + 1] if place + 1 < len(letters) else WORD_BOUNDARY
    return Skip(before, letter, after), Skip(before, letter, ANY), Skip(ANY, letter, after)


def neighbour(letters: Sequence[int], place: int, offset: int, language: int) -> int:
    if offset == LANGUAGE:
        return language
    return letters[place + offset] if 0 <= place + offset < len(letters) else WORD_BOUNDARY
