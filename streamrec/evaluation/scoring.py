"""Compares what was heard with what was said."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from rapidfuzz.distance import Levenshtein


def compare(reference: Sequence[Hashable], heard: Sequence[Hashable]) -> tuple[int, list[tuple[int, int]]]:
    """The edit distance, and the index pairs of the items that match on one cheapest alignment."""
    edits = Levenshtein.editops(reference, heard)
    return len(edits), [(run.a + n, run.b + n) for run in edits.as_matching_blocks() for n in range(run.size)]


@dataclass
class Matches:
    """The usual score for phones: how many of those said were found, and how many others were put in."""

    said: int = 0
    right: int = 0
    inserted: int = 0

    def add(self, reference: Sequence[Hashable], heard: Sequence[Hashable]) -> None:
        errors, matches = compare(reference, heard)
        self.said += len(reference)
        self.right += len(matches)
        self.inserted += errors - (len(reference) - len(matches))

    def __str__(self) -> str:
        return f"{self.right / max(self.said, 1):.1%} correct, {self.inserted / max(self.said, 1):.1%} inserted"


@dataclass
class ErrorRates:
    """Letters are counted with the spaces between words."""

    words: int = 0
    word_errors: int = 0
    letters: int = 0
    letter_errors: int = 0

    def add(self, reference: Sequence[str], heard: Sequence[str]) -> None:
        self.words += len(reference)
        self.word_errors += compare(reference, heard)[0]
        self.letters += len(" ".join(reference))
        self.letter_errors += compare(" ".join(reference), " ".join(heard))[0]

    @property
    def word_rate(self) -> float:
        return self.word_errors / max(self.words, 1)

    @property
    def letter_rate(self) -> float:
        return self.letter_errors / max(self.letters, 1)

    def __str__(self) -> str:
        return f"{self.word_rate:.1%} of {self.words} words and {self.letter_rate:.1%} of letters are wrong"
