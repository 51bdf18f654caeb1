"""Model selection: judges an utterance's style as it goes on, and chooses the acoustic model that scores it."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from ...config import StyleConfig
from ...hybrid.buffer import ScoreBuffer
from ...hybrid.model import Model
from ...hybrid.processors import Decoding
from ...hybrid.search.search import PathWord
from ...util.arrays import Floats
from .contrast import contrast_weights
from .evidence import Measures, Speakers, measure
from .history import History
from .intonation import PitchTrack, said_words
from .judge import Judgement, judge_contour, judge_style, likelihood_gain
from .model import HYPER, NORMAL, StyleModel
from .scores import StyleScores

_REVIEW_FRAMES = (20, 50, 100, 200)
"""While an utterance goes on, its style is judged when its words have lasted this long."""
_TRUSTED_FRAMES = 50
SURE = 0.75
_LEAST_FRAME_WEIGHT = 0.65


class ModelSelector:
    def __init__(self, model: Model, style: StyleModel, config: StyleConfig, adapter: Floats, history: History) -> None:
        self._style, self._config, self._history = style, config, history
        self.scores, self._speakers = StyleScores(model, style, config, adapter), Speakers()
        self.judgement: Judgement | None = None

    def start(self, buffer: ScoreBuffer, track: PitchTrack) -> None:
        # Effortful speech has pauses between its words, so the next utterance is likely to be more of it.
        goes_on = self._config.mode == "auto" and self.judgement and self.judgement.probability > 0.5
        self.scores.restart(HYPER if goes_on or self._config.mode == "hyper" else NORMAL)
        buffer.rescoring, self._track = self.scores, track
        self._reviews = list(_REVIEW_FRAMES)
        self._measures: Measures = {}
        self.judgement = None
        self._announced: bool | None = None
        self._has_news = False

    def review(self, utterance: Decoding, words: Sequence[PathWord], is_over: bool) -> bool:
        """True when the scores have changed."""
        context, buffer = utterance.context, utterance.buffer
        spoken = words[-1].end - words[0].start if words else 0
        if not spoken or not buffer.blocks or not (is_over or (self._reviews and spoken >= self._reviews[0])):
            return False
        self._reviews = [frames for frames in self._reviews if frames > spoken]
        normal = self.posteriors(NORMAL, buffer, 0, end := sys.maxsize if is_over else words[-1].end)
        forced = context.force(texts := [word.word for word in words], normal)
        if forced is None:
            return False

        def likelihood() -> float:
            return likelihood_gain(context, forced, normal, self.posteriors(HYPER, buffer, 0, end))

        self._measures = measure(self._style, forced, self._track.until(forced.words[-1].end))
        slowness = self._measures.get("slowness", 0)
        self.scores.frame_weight = np.float32(max(math.exp(-max(slowness, 0)), _LEAST_FRAME_WEIGHT))
        trust, state = 1.0 if is_over else min(spoken / _TRUSTED_FRAMES, 1), self._history.state
        self.judgement = judge_style(
            self._style, self._config, self._measures, self._speakers, state, trust, likelihood
        )
        if is_over and self._config.criterion == "contour" and (original := self._history.original_of(texts)):
            self.judgement = judge_contour(self.judgement, original.said, said_words(self._track, words))
        is_hyper, before = self.judgement.probability > 0.5, self.scores.chosen
        if is_over or abs(self.judgement.probability - 0.5) > SURE - 0.5:
            self._has_news, self._announced = is_over or is_hyper != self._announced, is_hyper
        if self._config.mode == "auto":
            self.scores.chosen = HYPER if is_hyper else NORMAL
        if is_over and self._config.contrast and self._history.state == "correction" and self._history.repeated:
            self.scores.contrast = contrast_weights(context, buffer, normal, self._history.repeated)
        return self.scores.chosen != before or self.scores.contrast is not None

    def take_news(self) -> bool:
        """Whether the style has become clear, has changed or is final, since the last call."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def learn(self) -> None:
        """Update the speaker's normal measures from an utterance that was not rejected."""
        if self.judgement:
            self._speakers.learn(self._measures, self.judgement.probability)

    def posteriors(self, style: int, buffer: ScoreBuffer, first: int, end: int) -> list[Floats]:
        return buffer.between(self.scores.posteriors(style, buffer.blocks), first, end)
