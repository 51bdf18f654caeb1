"""Plugs labels and cues into a stream."""

from collections.abc import Sequence

from ...config import Config
from ...events import Event
from ...hybrid.acoustic.pipeline import Chunk
from ...hybrid.alignment import Sounds
from ...hybrid.model import Model
from ...whisper.quality import speaks
from .emitter import CueEmitter
from .labeller import Labeller
from .model import label_model
from .words import WordVoter


class CueProcessor:
    def __init__(self, model: Model, config: Config, start_time: float) -> None:
        self._labeller = Labeller(label_model(model), config.labels)
        emits_both = {"words", "cues"} <= set(config.emit)
        has_words = emits_both and (config.language == "auto" or speaks(model.manifest.languages, config.language))
        words_vote = has_words and config.labels.needs_network and config.labels.word_lag > 0
        self._words = WordVoter(model, config.labels, start_time) if words_vote else None
        self._emitter = CueEmitter(config, model.manifest.phones, start_time, holds_cues=words_vote)

    def process(self, chunk: Chunk) -> list[Event]:
        events = self._emitter.process(self._labeller.process(chunk), chunk.is_last)
        if self._words:
            self._words.hear(chunk, self._emitter.begun)
        return events

    def follow(self, events: Sequence[Event], taught: Sounds) -> list[Event]:
        return list(map(self._emitter.cue, self._words.follow(events, taught))) if self._words else []


def cue_processor(model: Model, config: Config, start_time: float, is_recording: bool = False) -> CueProcessor | None:
    """None when only words are wanted. Nobody waits for the cues of a recording, so they get its final words."""
    if is_recording and config.labels.mode == "accurate":
        config = config.replace(labels={"mode": "file"})
    return None if set(config.emit) == {"words"} else CueProcessor(model, config, start_time)
