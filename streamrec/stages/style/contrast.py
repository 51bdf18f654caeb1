"""Contrastive attributes: a speaker exaggerates what sets their words apart from the wrong answer."""

from collections.abc import Iterator, Sequence

import numpy as np
from rapidfuzz.distance import Levenshtein

from ...hybrid.buffer import ScoreBuffer
from ...hybrid.context import DecodingContext
from ...text.lexicon.phones import PHONES
from ...util.arrays import Array, Floats
from .history import PastTake
from .model import PHONE_ATTRIBUTES

_WEIGHT = 0.3
"""The weight of an attribute's log odds, relative to a state's log posterior."""
_RIVALS = 2


def contrasting_attributes(wrong: Sequence[str], meant: Sequence[str]) -> Array:
    """For each phone of `wrong`, the attributes in which `meant` differs there. A missing phone has none."""
    differing = np.zeros((len(wrong), PHONE_ATTRIBUTES.shape[1]), bool)
    for edit in Levenshtein.editops(wrong, meant):
        one = "SIL" if edit.tag == "insert" else wrong[edit.src_pos]
        other = "SIL" if edit.tag == "delete" else meant[edit.dest_pos]
        unlike = PHONE_ATTRIBUTES[PHONES.index(one)] != PHONE_ATTRIBUTES[PHONES.index(other)]
        differing[min(edit.src_pos, len(wrong) - 1)] |= unlike
    return differing


def contrast_weights(
    context: DecodingContext, buffer: ScoreBuffer, scores: Sequence[Floats], earlier: PastTake
) -> list[Floats] | None:
    """Attribute weights by block and frame. The earlier take's n-best rivals serve as the intended words."""
    is_known = all(map(context.search.pronunciations, earlier.words))
    if not is_known or not (forced := context.force(earlier.words, scores)):
        return None
    wrong, rivals = [PHONES[phone] for phone in forced.phones[:, 1].tolist()], _rivals(context, earlier)
    if not (differing := [contrasting_attributes(wrong, meant) for meant in rivals]):
        return None
    by_frame = np.zeros((len(forced.states), PHONE_ATTRIBUTES.shape[1]), np.float32)
    for (_, _, start, end), attributes in zip(forced.phones.tolist(), np.any(differing, axis=0), strict=True):
        by_frame[start:end] = _WEIGHT * attributes
    weights, first = [np.zeros(block.attributes.shape, np.float32) for block in buffer.blocks], 0
    for part in buffer.between(weights):
        part[:], first = by_frame[first : first + len(part)], first + len(part)
    return weights


def _rivals(context: DecodingContext, earlier: PastTake) -> Iterator[list[str]]:
    return map(context.phones_of, [words for words in earlier.sentences if words != earlier.words][:_RIVALS])
