"""Trains the part of a model that labels frames: band recognizers, the integrator's counts, and the quick network."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from ...config import LabelsConfig
from ...frontend.bands import BAND_COUNT, PARAMETERS, BandFrontEnd, Edges, Structure
from ...frontend.filterbank import BANDS
from ...hybrid.acoustic.context import state_phones
from ...hybrid.acoustic.recurrent import ROWS_PER_STEP, RecurrentNetwork
from ...hybrid.manifest import States
from ...models.store import Report
from ...stages.cues.estimators import Counts
from ...stages.cues.labeller import JOINT_DELAY_STEPS, QUICK_DELAY_STEPS
from ...stages.cues.model import VERSION, LabelManifest, LabelModel, PhoneStatistics
from ...stages.cues.recognizers import NETWORK_PARAMETERS, BandRecognizers, DiscreteModel, joint_rows
from ...stages.cues.steps import DiphoneModel
from ...util.arrays import Array, Floats
from ..data.batches import Aligned, BatchMaker
from ..data.store import Recording
from ..nnet.criterion import phone_trigram
from ..nnet.recurrent import MOST_DELAY_STEPS, Recurrent, sample_rows, train_together
from ..nnet.suppressor import suppressed_features
from ..recipe import LabelRecipe
from ..style.speech import Spoken
from .discrete import train_discrete

_HOURS = 2
"""Hours of speech for the discrete recognizers, and as many for the integrator."""
_ONE_SPEAKER_IN = 8
_JOINT_SHARE = 0.05
"""The joint network's training time, as a share of the other networks'."""

THESIS_SYSTEM = LabelsConfig("accurate", "bands", "discrete", "occurrence-weighted", band_lag=0.3, lag=0.3)
"""As in configs/thesis-bands.toml."""

Labelled = list[tuple[Floats, Array]]
"""Recordings as band parameters, with the phone of each frame."""


class LabelSpeech:
    """The training speech, with some speakers kept from the band recognizers.

    The integrator must learn the mistakes that they make on unseen speakers.
    """

    def __init__(self, spoken: Sequence[Spoken], states: States, phones: int) -> None:
        speech, table = [aligned for aligned, _ in spoken], states.tied.astype(np.int32)
        self.phones, self.state_phone = phones, state_phones(table, phones)
        onward, _ = phone_trigram((contexts for _, contexts in spoken), phones)
        self.steps = DiphoneModel(table, states.log_prior, onward.ravel())
        names = [aligned.recording.speaker for aligned in speech]
        if len(set(names)) < _ONE_SPEAKER_IN:
            names = list(map(str, range(len(speech))))
        kept = set(sorted(set(names), key=lambda name: zlib.crc32(name.encode()))[::_ONE_SPEAKER_IN])
        self.for_integrator = [aligned for aligned, name in zip(speech, names, strict=True) if name in kept]
        self.for_recognizers = [a for a, name in zip(speech, names, strict=True) if name not in kept] or list(speech)
        self.statistics = self._statistics(speech)

    def _statistics(self, speech: Sequence[Aligned]) -> PhoneStatistics:
        frames = np.concatenate(
            [self.state_phone[aligned.states] for aligned in speech if aligned.weight >= 0.5] or [np.zeros(1, int)]
        )
        said, pairs = frames[np.diff(frames, prepend=-1) != 0], np.ones((self.phones, self.phones))
        np.add.at(pairs, (said[:-1], said[1:]), 1)
        counts = np.bincount(frames, minlength=self.phones) + 1, pairs.sum(axis=0), pairs
        return PhoneStatistics(*(np.log(n / n.sum(axis=-1, keepdims=True)).astype(np.float32).ravel() for n in counts))

    def labelled(self, speech: Sequence[Aligned], edges: Edges, structure: Structure) -> Labelled:
        """Some hours of the speech, drawn by weight."""
        turns = np.random.default_rng(0).exponential(size=len(speech)) / [aligned.weight for aligned in speech]
        chosen, frames_left = [], _HOURS * 360_000
        for aligned in (speech[index] for index in np.argsort(turns)):
            parameters = BandFrontEnd(edges, structure).process(aligned.recording.wave(), last=True)
            phones = self.state_phone[aligned.states].repeat(ROWS_PER_STEP)[: len(parameters)]
            chosen.append((parameters[: len(phones)], phones))
            if (frames_left := frames_left - len(phones)) <= 0:
                break
        return chosen

    def discrete_models(self, edges: Edges, structure: Structure) -> list[DiscreteModel]:
        speech = self.labelled(self.for_recognizers, edges, structure)
        return [
            train_discrete([(parameters[:, band], phones) for parameters, phones in speech], self.phones)
            for band in range(BAND_COUNT)
        ]

    def counts(self, models: Sequence[DiscreteModel | RecurrentNetwork], speech: Labelled) -> Counts:
        labels = []
        for parameters, _ in speech:
            bands = self.recognizers(models)
            labels.append(bands.label(bands.score(parameters), last=True))
        return Counts.of(np.concatenate([phones for _, phones in speech]), np.concatenate(labels), self.phones)

    def recognizers(self, models: Sequence[DiscreteModel | RecurrentNetwork]) -> BandRecognizers:
        """At the lag that they run with, because a longer one changes the mistakes that the integrator counts."""
        config = THESIS_SYSTEM if isinstance(models[0], DiscreteModel) else LabelsConfig()
        return BandRecognizers(models, self.statistics.log_frame_prior, config.lag_frames[0])

    def loss(self, delay: int, logits: Tensor, _: Tensor, states: Tensor) -> Tensor:
        """For a network that answers `delay` steps late."""
        answered = states[MOST_DELAY_STEPS - delay :][: len(logits)]
        return cross_entropy(logits.flatten(0, 1), torch.from_numpy(self.state_phone)[answered.flatten()])


def _networks(sample: Floats, speech: LabelSpeech) -> list[Recurrent]:
    """The quick network, then those of the bands, for filterbank rows with the band parameters after them."""
    networks = [Recurrent(sample, range(BANDS), 256, 2, speech.phones, partial(speech.loss, QUICK_DELAY_STEPS))]
    for band in range(BAND_COUNT):
        columns = [BANDS + band * PARAMETERS + parameter for parameter in NETWORK_PARAMETERS]
        networks.append(Recurrent(sample, columns, 96, 1, speech.phones, partial(speech.loss, 0)))
    return networks


def train_joint(
    speech: LabelSpeech,
    noises: Sequence[Recording],
    networks: Sequence[RecurrentNetwork],
    recipe: LabelRecipe,
    checkpoint: Path,
    on_progress: Callable[[float], None],
) -> RecurrentNetwork:
    def features(wave: Floats) -> Floats:
        parameters = BandFrontEnd(recipe.edges, recipe.structure).process(wave, last=True)
        return joint_rows(speech.recognizers(networks).score(parameters))

    maker = BatchMaker(speech.for_integrator, noises, [1], features)
    columns, loss = range(BAND_COUNT * speech.phones), partial(speech.loss, JOINT_DELAY_STEPS)
    untrained = Recurrent(sample_rows(maker), columns, 128, 1, speech.phones, loss)
    return train_together([untrained], maker, _JOINT_SHARE * recipe.minutes, checkpoint, on_progress)[0]


def train_labels(
    speech: LabelSpeech,
    noises: Sequence[Recording],
    suppressor: RecurrentNetwork | None,
    recipe: LabelRecipe,
    checkpoint: Path,
    report: Report,
) -> LabelModel:
    edges, structure, rows_of = recipe.edges, recipe.structure, suppressed_features(suppressor, noises, 1)

    def features(wave: Floats) -> Floats:
        rows, parameters = rows_of(wave), BandFrontEnd(edges, structure).process(wave, last=True)
        return np.hstack([rows, parameters[: len(rows)].reshape(len(rows), -1)])

    maker = BatchMaker(speech.for_recognizers, noises, [0], features)
    on_progress = partial(report, "Training for labels")
    untrained = _networks(sample_rows(maker), speech)
    quick, *networks = train_together(untrained, maker, recipe.minutes, checkpoint, on_progress)
    joint = train_joint(speech, noises, networks, recipe, checkpoint.with_stem("joint"), on_progress)
    report("Training the discrete band recognizers", None)
    discrete = speech.discrete_models(edges, structure)
    report("Counting the bands' labels", None)
    unseen = speech.labelled(speech.for_integrator, edges, structure)
    return LabelModel(
        LabelManifest(VERSION, edges, structure, {}),
        speech.statistics,
        speech.steps,
        quick,
        networks,
        joint,
        discrete,
        {"networks": speech.counts(networks, unseen), "discrete": speech.counts(discrete, unseen)},
    )
