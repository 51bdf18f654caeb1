"""One independent phone recognizer for each band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._kernels.discrete import quantize, state_scores
from ..._kernels.phone_loop import PhoneLoopKernel
from ...frontend.bands import PARAMETERS, SHARE_PARAMETERS
from ...hybrid.acoustic.recurrent import RecurrentNetwork, RecurrentScorer
from ...util.arrays import Bytes, Floats
from ...util.stored import StoredArrays, check

STATES, CODEBOOKS, PROTOTYPES = 3, 3, 128
DIMENSIONS = PARAMETERS // CODEBOOKS
NETWORK_PARAMETERS = [parameter for parameter in range(PARAMETERS) if parameter not in SHARE_PARAMETERS]

_BEAM = 30.0
_NETWORK_SCALE, _NETWORK_PRIOR_SCALE = 0.6, 0.7
_LEAST_JOINT_SCORE = -3.0

Scorer = Callable[[Floats], Floats]
"""From a band's parameters to log scores of states or of phones."""


def even_stay(phones: int) -> Floats:
    """Transitions that favour no duration beyond the three frames that the states take."""
    return np.full(STATES * phones, np.log(0.5), np.float32)


def codes_of(parameters: Floats, scales: Floats, codebooks: Floats) -> Bytes:
    vectors = (parameters * scales).reshape(-1, CODEBOOKS, DIMENSIONS)
    return quantize(vectors, codebooks.reshape(CODEBOOKS, DIMENSIONS, PROTOTYPES))


@dataclass(frozen=True)
class DiscreteModel(StoredArrays):
    scales: Floats
    """They give every parameter the same variance."""
    codebooks: Floats
    log_emission: Floats
    log_stay: Floats

    TYPES = ("float32",) * 4

    def validate(self) -> None:
        check(len(self.scales) == PARAMETERS and len(self.codebooks) == PARAMETERS * PROTOTYPES, "its codebooks")
        check(len(self.log_stay) % STATES == 0 and bool((self.log_stay < 0).all()), "its transitions")
        check(len(self.log_emission) == CODEBOOKS * PROTOTYPES * len(self.log_stay), "its states")

    @property
    def phones(self) -> int:
        return len(self.log_stay) // STATES

    def score(self, parameters: Floats) -> Floats:
        codes = codes_of(parameters, self.scales, self.codebooks)
        return state_scores(codes, self.log_emission.reshape(CODEBOOKS, PROTOTYPES, -1))


def _network_scorer(network: RecurrentNetwork, log_prior: Floats) -> Scorer:
    scorer, bias = RecurrentScorer(network), -_NETWORK_PRIOR_SCALE * log_prior
    return lambda parameters: (scorer.process(parameters[:, NETWORK_PARAMETERS]) + bias) * np.float32(_NETWORK_SCALE)


class BandRecognizers:
    def __init__(self, models: Sequence[DiscreteModel | RecurrentNetwork], log_prior: Floats, lag: int) -> None:
        phones = len(log_prior)
        # No bigram: it would mask each band's own acoustic evidence from the integrator.
        any_phone = np.full((phones, phones), -np.log(phones), np.float32)
        self._bands: list[tuple[Scorer, PhoneLoopKernel]] = []
        for model in models:
            if isinstance(model, DiscreteModel):
                score, log_stay = model.score, model.log_stay
            else:
                score, log_stay = _network_scorer(model, log_prior), even_stay(phones)  # type: ignore[assignment]
            self._bands.append((score, PhoneLoopKernel(log_stay, any_phone, lag, _BEAM, 0)))

    def score(self, parameters: Floats) -> list[Floats]:
        """Frames by bands by parameters in; each band's scores out."""
        return [score(parameters[:, band]) for band, (score, _) in enumerate(self._bands)]

    def label(self, scores: Sequence[Floats], last: bool = False) -> Bytes:
        """Labels as frames by bands, `lag` frames after their scores."""
        return np.stack([loop.process(own, last)[0] for own, (_, loop) in zip(scores, self._bands, strict=True)], 1)


def joint_rows(scores: Sequence[Floats]) -> Floats:
    """What the joint network reads of the band networks' scores. The least likely phones all count the same."""
    rows: Floats = np.hstack(scores).clip(min=_LEAST_JOINT_SCORE)
    return rows
