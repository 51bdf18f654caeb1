"""Evidence that a word or phrase is right, and its conversion to a probability by a model's calibration."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import LCSseq

from ...contracts.utterance import SHARPNESS
from ...util.arrays import Array, Floats
from ..hmm import Hmm
from .forced import Alignment
from .search import PathWord, SearchResult

FIXED_WORDS_WEIGHTS = (0.1, 0.7, 3.0, -2.3, -1.0, -1.9, 5.0)
_ENOUGH_PHONES = 9
"""More fixed words do not make up for a wrong one among them."""
_USUAL_AGREEMENT, _AGREEMENT_WEIGHT, _PHONES_FOR_FULL_GAIN = 0.55, 4.5, 20
"""Fitted on degraded training speech and synthesized orders. The gain is at most 1, as one wrong word hardly lowers
the share, and less for a short phrase, which shares phones with many words."""
_USUAL_WORD_COST, _WORD_COST_WEIGHT = 0.8, 18.0
"""Chosen on clean and degraded training sentences, with one word changed or none. One odd vowel stays below it."""
_FEWEST_PHONES = 3
"""Shorter words do not count: people swallow or leave out words like "the", and mean the same."""
MOST_MARGIN = 8.0
"""Margins are capped at the narrowest lattice's width, so that confidence does not depend on the beam."""


def word_evidence(word: PathWord, margin: float) -> list[float]:
    frames, margin = max(word.end - word.start, 1), min(max(margin, 0), MOST_MARGIN)
    return [1, margin, math.log1p(margin), min(word.acoustic_cost / frames, 3), math.log(frames)]


def phrase_evidence(result: SearchResult, free: SearchResult, speech_frames: int) -> list[float]:
    """`free` is the same audio as dictation. Speech outside the grammar fits that much better."""
    margin = min(result.sentences[1][0], MOST_MARGIN) if len(result.sentences) > 1 else MOST_MARGIN
    frames, loss = speech_frames + 5, max(result.acoustic_cost - free.acoustic_cost, 0)
    worst = max(word.acoustic_cost / (word.end - word.start + 5) for word in result.words)
    return [
        1,
        math.log1p(margin),
        math.log(frames),
        math.sqrt(loss / frames),
        math.sqrt(result.acoustic_cost / frames),
        math.sqrt(max(worst, 0)),
    ]


def agreement(phones: Sequence[int], dictated: Sequence[int]) -> float:
    """Log odds for a phrase, from the share of its phones that dictation also has.

    A grammar with many sentences has one that fits any mumbled speech fairly well, but it sounds like something else.
    """
    share = (LCSseq.similarity(phones, dictated) + 2) / (len(phones) + 2)
    return min(_AGREEMENT_WEIGHT * math.log(share / _USUAL_AGREEMENT), len(phones) / _PHONES_FOR_FULL_GAIN, 1)


def worst_word_penalty(aligned: Alignment, losses: Array) -> float:
    """Log odds against a phrase, from its word of highest acoustic cost. `losses` are frame costs above dictation's.

    In the mean over a long phrase, one word that was not said hardly shows.
    """
    words = (aligned.phones[aligned.phones[:, 0] == index] for index in range(len(aligned.words)))
    spans = (losses[phones[0, 2] : phones[-1, 3]] for phones in words if len(phones) >= _FEWEST_PHONES)
    worst = max((span.sum() / (len(span) + 5) for span in spans), default=0)
    return _WORD_COST_WEIGHT * max(math.sqrt(max(worst, 0)) - _USUAL_WORD_COST, 0)


def is_negation(word: str) -> bool:
    return word in ("not", "never", "cannot") or word.endswith("n't")


def is_negated(words: Sequence[PathWord], dictated: Sequence[PathWord]) -> bool:
    """Whether dictation has a word like "don't" before a phrase's first word. A long phrase would absorb it."""
    if any(is_negation(word.word) for word in words[:3]):
        return False
    # The phrase's first word may have been placed on the negation itself.
    negated = (word for before, word in itertools.pairwise(dictated) if is_negation(before.word))
    first, last = words[0], words[min(2, len(words) - 1)]
    return any((word.start + word.end) / 2 < (last if word.word == first.word else first).end for word in negated)


def state_costs(hmm: Hmm, scores: Floats, states: Array) -> Array:
    """The acoustic cost of each frame of an alignment."""
    biased = scores + hmm.state_bias
    costs: Array = (biased.max(axis=1) - biased[np.arange(len(states)), states]) * hmm.weights.acoustic_scale
    return costs


def fixed_words_evidence(
    result: SearchResult, aligned: Alignment, free: Sequence[range], costs: Array, free_costs: Array
) -> list[float]:
    """For the words outside the `free` slots, from each frame's cost under the grammar and as dictation.

    The costs are those of the worst run of fixed words, for each of its phones.
    """
    margin = min(result.sentences[1][0], MOST_MARGIN) if len(result.sentences) > 1 else MOST_MARGIN
    edges, runs = [0, *(edge for slot in free for edge in (slot.start, slot.stop)), len(result.words)], []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if len(phones := aligned.phones[(first <= aligned.phones[:, 0]) & (aligned.phones[:, 0] < end)]):
            own = slice(phones[0, 2], phones[-1, 3])
            runs.append((len(phones), costs[own].sum(), (costs - free_costs)[own].sum(), np.diff(phones[:, 2:]).sum()))
    if not runs:  # The rule is dictation alone.
        return [1, math.log1p(MOST_MARGIN), math.log(_ENOUGH_PHONES), 0, 0, 0, 0]
    count = sum(run[0] for run in runs)
    return [
        1,
        math.log1p(margin),
        math.log(min(count, _ENOUGH_PHONES)),
        math.sqrt(max(*(loss / (phones + 1) for phones, _, loss, _ in runs), 0)),
        math.sqrt(max(cost / (phones + 1) for phones, cost, _, _ in runs)),
        math.sqrt(sum(run[1] for run in runs) / count),
        min(math.log(sum(run[3] for run in runs) / count / 4), 0),
    ]


def probability(evidence: Sequence[float], weights: Sequence[float], offset: float = 0.0) -> float:
    logit = offset + sum(value * weight for value, weight in zip(evidence, weights, strict=True))
    return 1 / (1 + math.exp(-min(max(logit, -30), 30)))


def lead_probability(cost_delta: float) -> float:
    """That the best of two sentences is the right one."""
    return 1 / (1 + math.exp(-SHARPNESS * cost_delta))
