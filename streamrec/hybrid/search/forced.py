"""Forced alignment of one utterance's words, in frames. `hybrid/alignment.py` does long transcripts, in seconds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.viterbi import force
from ...text.lexicon.lexicon import Pronunciation
from ...util.arrays import Floats, Ints
from ..hmm import Hmm
from .search import PathWord

_BEAM = 800.0


class Alignment(NamedTuple):
    words: list[PathWord]
    phones: Ints
    """A row for each phone of the words: the word's index, the phone, its first frame and its end."""
    states: Ints
    """The tied state of each frame, pauses too."""
    acoustic_cost: float


def align_utterance(
    hmm: Hmm, words: Sequence[str], pronunciations: Sequence[Sequence[Pronunciation]], parts: Sequence[Floats]
) -> Alignment | None:
    """`parts` are the utterance's log posteriors, in any number of runs. None when the words do not fit."""
    if not (found := force(pronunciations, hmm.tied, hmm.phones, parts, hmm.state_bias, _BEAM)):
        return None
    states, phones, shortfall = found
    cost_before = [0.0, *(np.cumsum(shortfall, dtype=float) * hmm.weights.acoustic_scale).tolist()]
    spans: dict[int, tuple[int, int]] = {}
    for index, _, start, end in phones.tolist():
        spans[index] = spans[index][0] if index in spans else start, end
    timed = [PathWord(words[n], start, end, cost_before[end] - cost_before[start]) for n, (start, end) in spans.items()]
    return Alignment(timed, phones, states, cost_before[-1]) if timed else None
