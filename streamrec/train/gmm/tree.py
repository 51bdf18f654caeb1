"""Context trees, grown by the entropy distance between counts of codewords.

Two are grown. The first parts a letter into variants, by the other letters of its word and by the language. The second
ties each half of a unit by the neighbour on its side, which may be in another word, and if tagged by the language.
"""

import heapq
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._kernels.tree import best_question
from ...hybrid.acoustic.context import context_phones
from ...text.lexicon.alphabet import LANGUAGE, WORD_BOUNDARY, Split
from ...text.lexicon.phones import SILENCE
from ...util.arrays import Array, Floats, Ints

_LEAST_STATE_FRAMES, _LEAST_VARIANT_FRAMES = 120, 600
NEIGHBOUR, BETWEEN_WORDS, OWN_LANGUAGE = 0, 1, 2
"""The features that the state tree asks about."""

Classes = Sequence[frozenset[int]]


class Question(NamedTuple):
    feature: int
    members: frozenset[int]
    first_column: int
    end_column: int


class Growth(NamedTuple):
    """One split: the contexts of `leaf` that answer yes moved to a new leaf."""

    leaf: int
    question: Question
    distance: float


def grow(
    leaves: Ints,
    features: Array,
    counts: Floats,
    questions: Sequence[Question],
    numbers: range,
    least_frames: int,
    pool: Executor,
) -> list[Growth]:
    """Split the best leaf for each of the new `numbers`, while one can be split. `leaves` is changed to match."""
    asked = np.array([(q.feature, q.first_column, q.end_column) for q in questions], np.int32)
    members = np.array([np.isin(np.arange(int(features.max()) + 1), list(q.members)) for q in questions], np.uint8)
    features, is_seen = np.ascontiguousarray(features, np.uint8), counts.any(axis=1)

    def offer(leaf: int) -> tuple[float, int, int]:
        rows = np.flatnonzero((leaves == leaf) & is_seen).astype(np.int32)
        distance, question = best_question(rows, features, counts, asked, members, least_frames)
        return -distance, leaf, question

    offers, grown = sorted(pool.map(offer, range(SILENCE + 1, numbers.start))), []
    for new_leaf in numbers:
        negated, leaf, question = heapq.heappop(offers)
        if question < 0:
            break
        leaves[(leaves == leaf) & (members[question, features[:, asked[question, 0]]] > 0)] = new_leaf
        grown.append(Growth(leaf, questions[question], -negated))
        for offered in pool.map(offer, (leaf, new_leaf)):
            heapq.heappush(offers, offered)
    return grown


def monophone_states(phones: int) -> Ints:
    """One state for each half phone, whatever its context. Silence has one in all: state 0."""
    own, _, half, _ = context_phones(phones)
    return np.where(own == SILENCE, 0, 2 * own - half).astype(np.int32)


def tie_states(
    counts: Floats, letter_of: Sequence[int], tags: Sequence[Split], classes: Classes, states: int, pool: Executor
) -> tuple[Ints, list[Growth]]:
    """The state of each flat context, for which `counts` has a row. Questions take a variant for its letter.

    The last units are those that `tags` made. Each shares the tree of its parent, which may ask for its language.
    """
    own, neighbour, half, between_words = context_phones(len(letter_of))
    untagged, width = len(letter_of) - len(tags), counts.shape[1]
    root = np.array([*range(untagged), *(tag.unit for tag in tags)])[own]
    language = np.array([0] * untagged + [1 + min(tag.members) for tag in tags])[own]
    table = np.where(own == SILENCE, 0, 2 * root - half).astype(np.int32)
    questions = [Question(NEIGHBOUR, members, 0, width) for members in classes]
    questions.append(Question(BETWEEN_WORDS, frozenset([1]), 0, width))
    questions += [Question(OWN_LANGUAGE, frozenset([n]), 0, width) for n in range(1, language.max() + 1)]
    features = np.stack([np.array(letter_of)[neighbour], between_words, language], axis=1)
    return table, grow(table, features, counts, questions, range(table.max() + 1, states), _LEAST_STATE_FRAMES, pool)


def find_variants(
    polygraphemes: Array, counts: Floats, classes: Classes, languages: int, numbers: range, pool: Executor
) -> tuple[list[Split], Ints]:
    """The splits, and the unit of each row of `polygraphemes`: a letter amid its neighbours, and then its language.

    Its `counts` are those of its opening half, and then those of its closing half.
    """
    reach, half, width = polygraphemes.shape[1] // 2 - 1, counts.shape[1] // 2, counts.shape[1]
    # A neighbour's effect on the adjacent half is modelled by the state tree, not here.
    columns = {-1: (half, width), 1: (0, half)}
    questions = [
        Question(reach + offset, members, *columns.get(offset, (0, width)))
        for offset in range(-reach, reach + 1)
        for members in (*classes, frozenset([WORD_BOUNDARY]))
        if offset
    ]
    questions += [Question(2 * reach + 1, frozenset([language]), 0, width) for language in range(languages)]
    units = polygraphemes[:, reach].astype(np.int32)
    splits = [
        Split(leaf, LANGUAGE if question.feature > 2 * reach else question.feature - reach, question.members)
        for leaf, question, _ in grow(units, polygraphemes, counts, questions, numbers, _LEAST_VARIANT_FRAMES, pool)
    ]
    return splits, units


def find_tags(units: Array, languages: Array, counts: Floats, numbers: range, pool: Executor) -> list[Split]:
    """Copies of units for one language each, where that differs most. The arrays have a row for each polygrapheme."""
    questions = [Question(0, frozenset([language]), 0, counts.shape[1]) for language in range(languages.max() + 1)]
    grown = grow(units.astype(np.int32), languages[:, None], counts, questions, numbers, _LEAST_STATE_FRAMES, pool)
    return [Split(leaf, LANGUAGE, question.members) for leaf, question, _ in grown]
