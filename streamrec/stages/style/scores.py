"""One utterance's state scores under the normal and the hyperarticulated model."""

from collections.abc import Sequence

import numpy as np

from ...config import StyleConfig
from ...hybrid.acoustic.network import Rescorer, Scores
from ...hybrid.model import Model
from ...util.arrays import Floats
from .model import HYPER, NORMAL, StyleModel

_MOST_LOG_ODDS = 6.0


class StyleScores:
    """A `Rescoring`. The hyperarticulated model scores a block only when it is asked for."""

    def __init__(self, model: Model, style: StyleModel, config: StyleConfig, adapter: Floats) -> None:
        self._model, self._style, self._config, self._adapter = model, style, config, adapter
        self.frame_weight = np.float32(1)
        """Below 1 for slow speech."""
        self.restart(NORMAL)

    def restart(self, chosen: int) -> None:
        self.chosen = chosen
        """The style whose scores the search gets."""
        self.contrast: Sequence[Floats] | None = None
        """For each block of a finished utterance, by frame: what each attribute's weight gains."""
        self._rescorer: Rescorer | None = None
        self._rescored: list[Scores] = []

    @property
    def entry_costs(self) -> Floats | None:
        if self.chosen != HYPER or not self._config.durations:
            return None
        # Durations are part of the acoustic model, so they take the acoustic scale too.
        return self._style.transitions[1] * np.float32(self._model.manifest.weights.acoustic_scale)

    @property
    def changes_nothing(self) -> bool:
        return self.chosen == NORMAL and not self._config.attributes and self.contrast is None

    def scores(self, blocks: Sequence[Scores], first: int) -> list[Floats]:
        own = self.blocks_under(self.chosen, blocks)[first:]
        scores = [self._for_search(block) for block in own]
        for index, weights in enumerate((self.contrast or ())[first:]):
            stressed = own[index].attributes.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS) * weights
            # Relative to a state that has just the attributes that are heard, so that these stay log probabilities.
            best = stressed.clip(min=0).sum(axis=1, keepdims=True)
            scores[index] = scores[index] + stressed @ self._style.state_attributes - best
        return scores

    def posteriors(self, style: int, blocks: Sequence[Scores]) -> list[Floats]:
        if style == NORMAL and not self._config.attributes:
            return [block.states for block in blocks]
        return [self._style.state_scores(block, style, self._config) for block in self.blocks_under(style, blocks)]

    def blocks_under(self, style: int, blocks: Sequence[Scores]) -> Sequence[Scores]:
        if style == NORMAL:
            return blocks
        self._rescorer = self._rescorer or Rescorer(self._model.network, self._adapter)
        if len(blocks) > len(self._rescored):
            self._rescored += self._rescorer.rescore(blocks[len(self._rescored) :])
        return self._rescored

    def _for_search(self, block: Scores) -> Floats:
        scores = self._style.state_scores(block, self.chosen, self._config)
        if self.chosen == HYPER and self._config.rate_scaling:
            # A phone that lasts twice as long is not twice the evidence, and would drown out the language model.
            scores = self.frame_weight * scores + (self.frame_weight - 1) * self._model.state_bias
        if self.entry_costs is None:
            return scores
        return scores + self._style.transitions[0]
