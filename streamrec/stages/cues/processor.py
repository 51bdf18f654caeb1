"""Plugs labels and cues into a stream."""

from collections.abc import Sequence

from ...config import Config
from ...contracts.stage import Chunk, Stage, StreamState
from ...events import Event
from ...hybrid.model import Model
from ...text.writing import speaks
from .emitter import CueEmitter
from .labeller import Labeller
from .model import label_model
from .words import WordVoter

_LABELLED = {"labels", "cues"}


class CueStage(Stage):
    """Idle unless `emit` has labels or cues."""

    def __init__(self, stream: StreamState, model: Model) -> None:
        super().__init__(stream)
        self._model = model
        self.begin()

    def check(self, config: Config) -> None:
        if _LABELLED & set(config.emit):
            Labeller(label_model(self._model), config.labels)

    def begin(self) -> None:
        model, config, start_time = self._model, self.stream.config, self.stream.timeline.origin
        self.wants_each_block, self._words = bool(_LABELLED & set(config.emit)), None
        if not self.wants_each_block:
            return
        if self.stream.is_recording and config.labels.mode == "accurate":  # Nobody waits, so the finals can vote.
            config = config.replace(labels={"mode": "file"})
        self._labeller = Labeller(label_model(model), config.labels)
        emits_both = {"words", "cues"} <= set(config.emit)
        has_words = emits_both and (config.language == "auto" or speaks(model.manifest.languages, config.language))
        words_vote = has_words and config.labels.needs_network and config.labels.word_lag > 0
        self._words = WordVoter(model, config.labels, start_time) if words_vote else None
        self._emitter = CueEmitter(config, model.manifest.phones, start_time, holds_cues=words_vote)

    def hear(self, chunk: Chunk) -> list[Event]:
        if not self.wants_each_block:
            return []
        events = self._emitter.process(self._labeller.process(chunk), chunk.is_last)
        if self._words:
            self._words.hear(chunk, self._emitter.begun)
        return events

    def follow(self, events: Sequence[Event], is_last: bool) -> list[Event]:
        gestures = self._words.follow(events, self.stream.vocabulary.overrides) if self._words else []
        return list(map(self._emitter.cue, gestures)) if gestures else []
