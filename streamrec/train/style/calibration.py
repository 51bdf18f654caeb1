"""Fits the weights by which each criterion judges the style, on held-out speakers and their transformed turns."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import msgspec
import numpy as np

from ...config import StyleConfig
from ...frontend.prosody import prosody_of
from ...hybrid.acoustic.network import Rescorer
from ...hybrid.acoustic.pipeline import FeaturePipeline
from ...hybrid.model import Model
from ...stages.style.evidence import CRITERIA, Measures, evidence_of, judgement_name, measure
from ...stages.style.judge import likelihood_gain
from ...stages.style.model import HYPER, NORMAL, StyleManifest, StyleModel
from ...stages.style.processor import hyper_adapter
from ...util.arrays import Floats
from ..confidence import logistic
from ..decoding import decode, new_context
from .speech import Spoken, turn_of
from .vocoder import Effort, Vocoded

_log = logging.getLogger(__name__)

_TURNS = 240
_SHORTEST_FRAMES = 60
"""A word that was cut from a longer recording is no measure of its speaker's pace or pitch."""
_FALSE_ALARMS = 0.025
"""The prior of hyperarticulation is unknown, so the bias is set to this false alarm rate on normal turns."""
_LEVEL_SPREAD = 2.5
"""In dB, between one speaker's normal turns. The cached recordings have lost their own levels."""
_L2_PENALTY = 20.0
"""Real repairs differ from the simulated ones, so the weights are kept small and spread over many measures."""


class _Turn(NamedTuple):
    speaker: str
    source: int
    is_hyper: bool
    measures: Measures


def _measures(model: Model, style: StyleModel, wave: Floats) -> Measures:
    chunk, context = FeaturePipeline(model.network, suppressor=model.suppressor).whole(wave), new_context(model)
    again = Rescorer(model.network, hyper_adapter(model, style, None)).rescore(chunk.blocks)
    normal, hyper = (
        np.concatenate([style.state_scores(block, which, StyleConfig()) for block in blocks])
        for which, blocks in ((NORMAL, chunk.blocks), (HYPER, again))
    )
    words = [word.word for word in decode(context, normal).words]
    forced = context.force(words, [normal]) if words else None
    if forced is None:
        return {}
    measures = measure(style, forced, prosody_of(chunk.samples))
    return measures | {"likelihood": likelihood_gain(context, forced, [normal], [hyper])}


def calibrate(model: Model, style: StyleModel, held_out: Sequence[Spoken], pool: Executor) -> StyleManifest:
    def turns_of(index: int) -> list[_Turn]:
        random, speaker = np.random.default_rng(index), held_out[index][0].recording.speaker
        wave, contexts = turn_of(held_out[index], random)
        wave *= 10 ** (random.normal(0, _LEVEL_SPREAD) / 20) / (20 * wave.std() + 1e-9)
        vocoded = Vocoded(wave, contexts)
        # Some normal turns pass through the vocoder too, so that its artefacts are no evidence.
        normal = vocoded.say(Effort(), random)[0] if index % 2 else wave
        waves = normal, vocoded.say(Effort.draw(random), random)[0]
        return [_Turn(speaker, index, bool(n), _measures(model, style, wave)) for n, wave in enumerate(waves)]

    random = np.random.default_rng(0)
    long = [index for index, (aligned, _) in enumerate(held_out) if len(aligned.states) > _SHORTEST_FRAMES]
    chosen = random.permutation(long if len(long) >= _TURNS else len(held_out))[:_TURNS].tolist()
    turns = [turn for pair in pool.map(turns_of, chosen) for turn in pair if turn.measures]
    normal_turns, values = defaultdict(list), defaultdict(list)
    for turn in (turn for turn in turns if not turn.is_hyper):
        normal_turns[turn.speaker].append(turn)
        for name, value in turn.measures.items():
            values[name].append(value)
    typical = {name: round(float(np.median(each)), 3) for name, each in values.items() if name != "likelihood"}

    weights = {}
    for knows_speaker in (False, True):
        examples = []
        for turn in turns:
            others = [other.measures for other in normal_turns[turn.speaker] if other.source != turn.source]
            for normal in [others[n] for n in random.permutation(len(others))[:1]] if knows_speaker else [None]:
                evidence = evidence_of(turn.measures, normal, typical) | {"likelihood": turn.measures["likelihood"]}
                examples.append((evidence, turn.is_hyper))
        for criterion, names in CRITERIA.items():
            if names and len({hyper for _, hyper in examples}) == 2:
                name, fitted = judgement_name(criterion, knows_speaker), _fitted(examples, names)
                earlier = style.manifest.weights.get(name)
                weights[name] = earlier if earlier and _still_serve(earlier, fitted, examples) else fitted
    return msgspec.structs.replace(style.manifest, typical=typical, weights=weights)


def _still_serve(earlier: Measures, fitted: Measures, examples: Sequence[tuple[Measures, bool]]) -> bool:
    """Whether the earlier weights do as well, within two standard errors.

    The bias rests on a handful of false alarms, so each new fit would move it by chance.
    """

    def errors(weights: Measures, on_hyper: bool) -> int:
        turns = (evidence | {"bias": 1} for evidence, is_hyper in examples if is_hyper == on_hyper)
        return sum((sum(w * turn.get(name, 0) for name, w in weights.items()) > 0) != on_hyper for turn in turns)

    counts = [(errors(earlier, on_hyper), errors(fitted, on_hyper)) for on_hyper in (False, True)]
    _log.debug("False alarms and misses, earlier and refitted: %s", counts)
    return all(old <= new + 2 * math.sqrt(new + 1) for old, new in counts)


def _fitted(examples: Sequence[tuple[Measures, bool]], names: Sequence[str]) -> Measures:
    table = np.array([[evidence.get(name, 0) for name in names] for evidence, _ in examples])
    spread = table.std(axis=0) + 1e-6
    # A large constant keeps the penalty off the bias.
    rows = np.c_[np.full(len(table), 10), table / spread].tolist()
    _, *weights = logistic(
        list(zip(rows, (hyper for _, hyper in examples), strict=True)), [0] * len(rows[0]), _L2_PENALTY
    )
    fitted = {
        name: round(float(np.clip(weight, -1000, 1000)), 3)
        for name, weight in zip(names, weights / spread, strict=True)
    }
    normal_logits = table[[not hyper for _, hyper in examples]] @ list(fitted.values())
    return fitted | {"bias": -round(float(np.quantile(normal_logits, 1 - _FALSE_ALARMS)) + 0.01, 3)}
