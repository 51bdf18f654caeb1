"""An open vocabulary for a model of phones: words outside the lexicon are spelled from runs of graphones."""

import itertools
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from ...text.lexicon.g2p import G2P
from ...text.lexicon.lexicon import GOES_ON, Pronunciation
from .texts import Text

_MOST_EXAMPLES, _LONGEST_PIECE, _FEWEST_USES = 40_000, 4, 3

_Run = tuple[str, Pronunciation]
"""Letters, and the phones that they make."""
_Piece = tuple[str, Pronunciation, bool, bool]
"""A run, whether it begins its word, and whether it ends it."""


def _sounded_runs(word: str, g2p: G2P) -> list[_Run]:
    """A silent letter joins its neighbour, because every entry of a lexicon needs a phone."""
    runs: list[_Run] = []
    for letter, phones in zip(word, g2p.phones_by_letter(word), strict=False):
        if runs and not (phones and runs[-1][1]):
            runs[-1] = runs[-1][0] + letter, runs[-1][1] + phones
        else:
            runs.append((letter, phones))
    return runs


def _pieces_from(runs: Sequence[_Run], start: int) -> Iterator[tuple[int, _Piece]]:
    """The pieces from `start`, shortest first, each with its end. No piece is the whole word."""
    letters, phones = "", tuple[int, ...]()
    for end in range(start + 1, min(start + _LONGEST_PIECE, len(runs) - (start == 0)) + 1):
        letters, phones = letters + runs[end - 1][0], phones + runs[end - 1][1]
        yield end, (letters, phones, start == 0, end == len(runs))


def _segmented(runs: Sequence[_Run], known: Container[_Piece]) -> list[_Piece]:
    """By the longest match. Empty if the known pieces do not cover the word."""
    pieces, start = [], 0
    while start < len(runs):
        if not (matches := [match for match in _pieces_from(runs, start) if match[1] in known]):
            return []
        start, piece = matches[-1]
        pieces.append(piece)
    return pieces


def learn_pieces(
    words: Sequence[str], g2p: G2P, most: int
) -> tuple[dict[str, list[Pronunciation]], dict[str, list[str]]]:
    """At most `most` entries for the lexicon, and an even sample of the `words` spelled in them."""
    examples = {word: _sounded_runs(word, g2p) for word in words[:: len(words) // _MOST_EXAMPLES + 1]}
    uses = Counter(piece for runs in examples.values() for n in range(len(runs)) for _, piece in _pieces_from(runs, n))
    known = {piece for piece, count in uses.most_common(most) if count >= _FEWEST_USES}
    segmented = {word: pieces for word, runs in examples.items() if (pieces := _segmented(runs, known))}
    entries: dict[str, list[Pronunciation]] = {}
    entry_of: dict[_Piece, str] = {}
    for piece in sorted(set(itertools.chain(*segmented.values()))):
        letters, phones, _, is_last = piece
        marked = (GOES_ON * marks + letters + GOES_ON * (not is_last) for marks in itertools.count(1))
        entry_of[piece] = next(entry for entry in marked if entry not in entries)
        entries[entry_of[piece]] = [phones]
    return entries, {word: [entry_of[piece] for piece in pieces] for word, pieces in segmented.items()}


def with_pieces(text: Text, missing: Container[str], spelled: Mapping[str, list[str]]) -> Text:
    """A `missing` word outside the sample borrows another's pieces, so that the n-grams learn how often such come."""
    sample = list(spelled.values())
    borrowed = np.random.default_rng(0).integers(len(sample), size=len(text.words))
    pairs = zip(text.words, borrowed.tolist(), strict=True)
    return text.respelled([spelled.get(word, sample[other]) if word in missing else [word] for word, other in pairs])
