"""Sets a model's search weights and confidence calibration on the development set."""

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from ..evaluation.scoring import ErrorRates
from ..hybrid.model import Model
from .confidence import fit_confidence
from .data.development import DevelopmentSet, Scored
from .decoding import dictate

_log = logging.getLogger(__name__)

_FEWEST_WORDS = 150
_LETTER_WEIGHT = 0.5
_STEPS = {"acoustic_scale": 0.05, "word_penalty": 0.75, "prior_scale": 0.2}
_WORTH_A_STEP = 0.99
"""A smaller gain is chance, and a lower acoustic scale costs much more search."""


class Dictated(NamedTuple):
    language: str
    said: list[str]
    heard: list[str]


def _with(model: Model, **changes: Any) -> Model:
    return replace(model, manifest=msgspec.structs.replace(model.manifest, **changes))


def measure(model: Model, speech: Sequence[Scored], pool: Executor) -> ErrorRates:
    rates = ErrorRates()
    for (words, _), result in zip(speech, dictate(model, speech, pool), strict=True):
        rates.add(words, [word.word for word in result.words])
    return rates


def error_rate(model: Model, speech: Sequence[Scored], pool: Executor) -> float:
    """The word error rate. For a model of letters, plus some letter error rate, so that a poor one can be tuned."""
    rates = measure(model, speech, pool)
    _log.debug("%s: %s", model.manifest.weights, rates)
    return rates.word_rate + _LETTER_WEIGHT * rates.letter_rate * (model.manifest.units == "letters")


def best_weights(model: Model, speech: Sequence[Scored], pool: Executor, names: Iterable[str] = tuple(_STEPS)) -> Model:
    """By coordinate descent."""
    best = error_rate(model, speech, pool)
    for name in names:
        for signed in (-_STEPS[name], _STEPS[name]):
            start = model
            while (value := round(getattr(model.manifest.weights, name) + signed, 3)) > 0.06 or name == "word_penalty":
                candidate = _with(model, weights=msgspec.structs.replace(model.manifest.weights, **{name: value}))
                if (rate := error_rate(candidate, speech, pool)) >= best * _WORTH_A_STEP:
                    break
                model, best = candidate, rate
            if model is not start:
                break
    return model


def tune(model: Model, development: DevelopmentSet, pool: Executor) -> tuple[Model, list[Dictated]]:
    """The tuned model, and its transcripts of the clean speech."""
    scored = development.score(model, pool)
    if sum(len(words) for words, _ in scored.clean) < _FEWEST_WORDS:
        _log.warning("Too little speech is held out to tune on, so the search keeps its weights.")
    else:
        model = best_weights(model, scored.sentences, pool)
        model = _with(model, calibration=fit_confidence(model, scored, pool))
    results = zip(development.sentences, dictate(model, scored.clean, pool), strict=True)
    return model, [Dictated(s.language, s.words, [word.word for word in result.words]) for s, result in results]
