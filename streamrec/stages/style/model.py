"""The part of a model directory that models normal and hyperarticulated speech."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from ...config import StyleConfig
from ...errors import ModelError
from ...hybrid.acoustic.context import context_phones, state_phones
from ...hybrid.acoustic.network import Network, Scores
from ...hybrid.manifest import States
from ...hybrid.model import Model
from ...text.lexicon.phones import ATTRIBUTES, PHONES, SILENCE
from ...util.arrays import Array, Floats, Ints
from ...util.schema import Record, read_json
from ...util.stored import StoredArrays, check, damaged

VERSION = 1
FILE_NAME = "style.json"
NORMAL, HYPER = 0, 1

PHONE_ATTRIBUTES = np.array([[phone in members for members in ATTRIBUTES.values()] for phone in PHONES], np.float32)

Numbers = dict[str, Annotated[float, Meta(ge=-1000, le=1000)]]


class StyleManifest(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    network: str
    """Fingerprint of the network that this was trained on."""
    typical: Numbers
    """The measures of an average speaker's normal speech."""
    weights: dict[str, Numbers]
    """Logistic weights of the evidence, by `evidence.judgement_name`."""


@dataclass(frozen=True)
class StyleArrays(StoredArrays):
    adapter: Floats
    """Adapter weights that turn the shared encoder into the hyperarticulated model."""
    split_states: Ints
    """The leaves of the context tree where the style is one more question."""
    split_weights: Floats
    """An affine map from the network's bottleneck to each split leaf's score offset in hyperarticulated speech."""
    attribute_weights: Floats
    """Styles by attributes."""
    phone_frames: Floats
    """Styles by phones: the mean duration."""

    TYPES = ("float32", "int32", "float32", "float32", "float32")

    def validate(self) -> None:
        check(len(self.attribute_weights) == 2 * len(ATTRIBUTES), "its attributes")
        check(len(self.phone_frames) == 2 * len(PHONES) and bool((self.phone_frames > 2).all()), "its durations")
        check(all(bool(np.isfinite(values).all()) for values in vars(self).values()), "its numbers")


@dataclass(frozen=True, repr=False, eq=False)
class StyleModel:
    manifest: StyleManifest
    arrays: StyleArrays
    state_phone: Array

    @classmethod
    def load(cls, folder: Path, states: States, network: Network) -> "StyleModel":
        manifest, arrays = read_json(folder / FILE_NAME, StyleManifest, VERSION, ModelError), StyleArrays.load(folder)
        if not (
            len(arrays.adapter) == np.prod(network.adapter_shape)
            and len(arrays.split_weights) == len(arrays.split_states) * (network.bottleneck + 1)
            and np.isin(arrays.split_states, np.arange(network.states)).all()
            and states.tied.max() + 1 == network.states
            and len(states.tied) == len(context_phones(len(PHONES))[0])
        ):
            raise damaged(folder, "it does not fit the network")
        return cls(manifest, arrays, state_phones(states.tied, len(PHONES)))

    @cached_property
    def state_attributes(self) -> Floats:
        """Attributes by states: one where the state's phone has it."""
        return np.ascontiguousarray(PHONE_ATTRIBUTES[self.state_phone].T)

    @cached_property
    def phone_frames(self) -> Floats:
        return self.arrays.phone_frames.reshape(2, -1)

    @cached_property
    def transitions(self) -> tuple[Floats, Floats]:
        """By tied state, in nats: what each frame gains and each visit costs with the hyperarticulated durations.

        The search was tuned with the normal ones left out, so only the difference counts.
        """
        stay = 1 - 2 / self.phone_frames[:, self.state_phone]
        stay[:, self.state_phone == SILENCE] = 0.5
        odds = np.log(stay / (1 - stay))
        return np.log(stay[HYPER] / stay[NORMAL]), odds[HYPER] - odds[NORMAL]

    def state_scores(self, block: Scores, style: int, config: StyleConfig) -> Floats:
        """Log posteriors under one style. For HYPER, `block` comes from the encoder with the adapter."""
        if style == NORMAL and not config.attributes:
            return block.states
        scores = block.states.copy()
        if style == HYPER and config.tree_questions:
            weights = self.arrays.split_weights.reshape(block.bottleneck.shape[1] + 1, -1)
            scores[:, self.arrays.split_states] += block.bottleneck @ weights[:-1] + weights[-1]
        if config.attributes:
            # A logit is an attribute's model against its anti-model. The anti-models alone add the same to all states.
            scores += (block.attributes * self.arrays.attribute_weights.reshape(2, -1)[style]) @ self.state_attributes
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        return scores


def style_model(model: Model) -> StyleModel | None:
    """None for a model that was trained without style."""
    return model.part(_load)


def _load(model: Model) -> StyleModel | None:
    folder = model.path / "style"
    return StyleModel.load(folder, model.states, model.network) if folder.exists() else None
