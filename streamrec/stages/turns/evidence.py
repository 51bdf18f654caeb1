"""The evidence that a turn is over, and the weights that make log odds of it."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from ...contracts.utterance import DecodedWord
from ...hybrid.model import Model
from ...text.lm.ngram import BOUNDARY
from ...text.numbers import CARDINALS
from ...text.writing import speaks

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
"""tools/data/fit_turns.py writes it, with one set for each combination of these."""
ALWAYS = ("bias", "length")
OPTIONAL = ("closing", "ngram", "voice")
_USUAL_ENDING = -2.0
"""Log odds. The n-grams know that nothing ends in "and", but not which of the likelier endings is one."""
_DIGITS = {"oh", *(word for word, value in CARDINALS.items() if value < 10)}
_UNFINISHED_NUMBER, _WHOLE_NUMBERS = -2.5, (10, 11, 15, 16)
"""The lengths are those of phone and card numbers. A shorter one, like a PIN, needs `expect` to end quickly."""


def logit(probability: float, limit: float = 0.002) -> float:
    probability = min(max(probability, limit), 1 - limit)
    return math.log(probability / (1 - probability))


def word_evidence(model: Model, words: Sequence[DecodedWord], language: str | None) -> dict[str, float]:
    """Of the turn's words so far."""
    evidence = {"bias": 1.0, "length": math.log(len(words))}
    if words[-1].closing is not None:
        evidence["closing"] = logit(words[-1].closing)
    if speaks(model.manifest.languages, language):
        history = [BOUNDARY, *(model.lexicon.number(word.word) for word in words[-4:])][len(words) > 4 :]
        evidence["ngram"] = min(logit(math.exp(-model.ngrams.cost(history, BOUNDARY))) - _USUAL_ENDING, 0)
    return evidence


def digits_log_odds(words: Sequence[str]) -> float:
    """People dictate a long number in groups, and each group sounds finished."""
    count = sum(1 for _ in itertools.takewhile(_DIGITS.__contains__, reversed(words)))
    return _UNFINISHED_NUMBER if count >= 3 and count not in _WHOLE_NUMBERS else 0.0


def kind_of(evidence: Mapping[str, float]) -> str:
    return " ".join(name for name in OPTIONAL if name in evidence)


def log_odds(evidence: Mapping[str, float]) -> float:
    """At the start of the pause."""
    weights = _weights()[kind_of(evidence)]
    return sum(weights[name] * value for name, value in evidence.items())


@cache
def _weights() -> dict[str, dict[str, float]]:
    return dict(json.loads(WEIGHTS_FILE.read_text("utf-8")))
