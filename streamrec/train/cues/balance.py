"""Tunes the voters' weights for each labelling system, on held-out speakers."""

import logging
from collections.abc import Sequence

import msgspec
import numpy as np

from ...config import LabelsConfig
from ...contracts.stage import Chunk
from ...evaluation.scoring import Matches
from ...hybrid.acoustic.network import Network
from ...hybrid.acoustic.pipeline import FeaturePipeline
from ...hybrid.model import Model
from ...stages.cues.integrator import Evidence, Segmenter
from ...stages.cues.labeller import Voters
from ...stages.cues.model import Balance, LabelManifest, LabelModel, label_model
from ...text.lexicon.phones import SILENCE
from ..data.batches import Aligned
from .labels import LabelSpeech

_log = logging.getLogger(__name__)

_MINUTES = 5
_SYSTEMS = [
    *(LabelsConfig(mode, voters) for mode in ("accurate", "fast") for voters in ("all", "wideband", "bands")),
    LabelsConfig("accurate", "bands", estimator="discounted"),
    *(LabelsConfig(mode, "bands", "discrete", "occurrence-weighted") for mode in ("accurate", "fast")),
]
_INSERTION_WEIGHT = 0.3
"""A missing cue leaves the reader with the lips alone, so it is counted as worse than an extra one."""
_MOST_INSERTED, _MOST_INSERTED_WITH_NETWORK = 0.12, 0.055

Heard = list[tuple[Chunk, list[int]]]
"""Recordings with the phones that were said."""


def spoken(labels: Sequence[int]) -> list[int]:
    return [label for n, label in enumerate(labels) if label != SILENCE and (n == 0 or label != labels[n - 1])]


def best_balance(model: LabelModel, config: LabelsConfig, heard: Heard) -> Balance:
    evidence: list[Evidence] = [Voters(model, config).process(sound)[0] for sound, _ in heard]

    def matches(balance: Balance) -> Matches:
        tally = Matches()
        for each, (_, said) in zip(evidence, heard, strict=True):
            tally.add(said, spoken(Segmenter(model, balance, config.lag_frames[1]).process(each, True)[0].tolist()))
        return tally

    def worth(tally: Matches) -> float:
        most = tally.said * (_MOST_INSERTED_WITH_NETWORK if config.needs_network else _MOST_INSERTED)
        return tally.right - _INSERTION_WEIGHT * tally.inserted - max(tally.inserted - most, 0)

    scaled = [name for name in ("wideband", "bands") if config.voters in ("all", name) or config.uses_joint_network]
    balance = Balance(1.0, 0.03 if "wideband" in scaled else 0.3, margin=3.0 if config.mode == "fast" else 1.0)
    best = matches(balance)
    for step in (1.0, 1.0, 0.5):
        for name in (*scaled, "entry_cost", "margin"):
            for signed in (step, -step):
                while True:
                    value = getattr(balance, name)
                    value = value + signed / 2 if name == "entry_cost" else min(value * 1.5**signed, 100)
                    candidate = msgspec.structs.replace(balance, **{name: round(value, 3)})
                    if worth(tally := matches(candidate)) <= worth(best):
                        break
                    balance, best = candidate, tally
    _log.info("%s, %s: %s", config.system, balance, best)
    return balance


def hear(network: Network | None, speech: LabelSpeech, held_out: Sequence[Aligned]) -> Heard:
    shuffled = [held_out[index] for index in np.random.default_rng(0).permutation(len(held_out))]
    enough = np.searchsorted(np.cumsum([len(aligned.states) for aligned in shuffled]), _MINUTES * 3000)
    return [
        (FeaturePipeline(network).whole(aligned.recording.wave()), spoken(speech.state_phone[aligned.states].tolist()))
        for aligned in shuffled[: int(enough) + 1]
    ]


def tune_labels(model: Model, speech: LabelSpeech, held_out: Sequence[Aligned], inherited: bool) -> LabelManifest:
    """Voters that are `inherited` from another model keep their balance, unless the acoustic network is among them."""
    if not held_out:
        return label_model(model).manifest
    heard = hear(model.network, speech, held_out)
    balances = dict(label_model(model).manifest.balances)
    for config in _SYSTEMS:
        if config.needs_network or not inherited or config.system not in balances:
            balances[config.system] = best_balance(label_model(model), config, heard)
    return msgspec.structs.replace(label_model(model).manifest, balances=balances)
