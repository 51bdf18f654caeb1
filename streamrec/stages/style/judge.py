"""The probability that a take is hyperarticulated."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...config import DialogueState, StyleConfig
from ...hybrid.context import DecodingContext
from ...hybrid.search.forced import Alignment
from ...util.arrays import Floats
from .evidence import CRITERIA, Measures, Speakers, evidence_of, judgement_name
from .intonation import SaidWord, contour_of
from .model import StyleModel

# Set by hand: there is no corpus of real repairs to learn them from.
_DIALOGUE_LOGITS = {"normal": 0.0, "repeat": 1.5, "correction": 2.5}
_DIALOGUE_ALONE = {"bias": -1.2}
_SUSPICIOUS = 0.3
"""The second model nearly doubles the network's work, so it runs only above this probability from cheap evidence."""
_MOST_LIKELIHOOD = 1.5
_CONTOUR_CHANCE = 0.8


class Judgement(NamedTuple):
    probability: float
    evidence: Measures


def judge_style(
    model: StyleModel,
    config: StyleConfig,
    measures: Measures,
    speakers: Speakers,
    state: DialogueState,
    trust: float,
    likelihood: Callable[[], float],
) -> Judgement:
    """`trust` is below 1 while little of the take has been heard. `likelihood` runs the second model."""
    evidence = evidence_of(measures, normal := speakers.normal(measures), model.manifest.typical)
    evidence["dialogue"] = _DIALOGUE_LOGITS[state]

    def chance(criterion: str) -> float:
        name = judgement_name(criterion, normal is not None)
        weights = _DIALOGUE_ALONE if criterion == "dialogue" else model.manifest.weights.get(name, {})
        terms = (weights.get(key, 0) * speakers.discount(key) * value for key, value in evidence.items())
        logit = weights.get("bias", -3) + trust * sum(terms)
        logit += evidence["dialogue"] * (criterion in ("combined", "prosody", "dialogue"))
        return 1 / (1 + math.exp(-min(max(logit, -30), 30)))

    if config.criterion == "combined" and (cheap := chance("prosody")) < _SUSPICIOUS:
        return Judgement(cheap, evidence)
    if "likelihood" in CRITERIA[config.criterion]:
        evidence["likelihood"] = likelihood()
    return Judgement(chance(config.criterion), evidence)


def judge_contour(judgement: Judgement, original: Sequence[SaidWord], again: Sequence[SaidWord]) -> Judgement:
    """Soltau's criterion: the style has changed when the pitch rises and falls otherwise than in the original take."""
    has_changed = contour_of(original) != contour_of(again)
    chance = _CONTOUR_CHANCE if has_changed else 1 - _CONTOUR_CHANCE
    return Judgement(chance, judgement.evidence | {"contour_change": float(has_changed)})


def likelihood_gain(
    context: DecodingContext, forced: Alignment, normal: Sequence[Floats], hyper: Sequence[Floats]
) -> float:
    """In nats for each frame of speech. Each model aligns the words itself, or the normal one would always win."""
    again = context.force([word.word for word in forced.words], hyper) or forced
    gain = (_path_score(hyper, again) - _path_score(normal, forced)) / (np.count_nonzero(forced.states) or 1)
    return float(np.clip(gain, -_MOST_LIKELIHOOD, _MOST_LIKELIHOOD))


def _path_score(parts: Sequence[Floats], path: Alignment) -> float:
    rows = (row for part in parts for row in part)
    return sum(row.item(state) for row, state in zip(rows, path.states.tolist(), strict=True))
