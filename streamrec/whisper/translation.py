"""The decoder for translations. Their words come in another order than the speech, so none is committed early."""

from ..contracts.endpointer import Endpoint
from ..contracts.utterance import Hypothesis, Result
from ..text.vocabulary import Vocabulary
from .decoder import WhisperDecoder
from .model import Passes
from .results import result_of
from .words import flattened

_STEP_SECONDS, _STEP_SHARE = 1.0, 0.3
"""Each step hears all of the utterance, so the steps grow with it."""


class TranslatingDecoder(WhisperDecoder):
    shows_partials = True

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        super().start(onset, vocabulary)
        self._stepped_at, self._shown = onset, Hypothesis()

    def is_due(self, is_urgent: bool) -> bool:
        wait = max(_STEP_SECONDS, _STEP_SHARE * (self._stepped_at - self.audio_start))
        return is_urgent or (
            self.shows_partials and self.timeline.speech_seconds(self._stepped_at, self.timeline.end) >= wait
        )

    def step(self) -> Passes[None]:
        self._stepped_at = self.timeline.end
        words = flattened(self._context.draft(self.audio_start, self._stepped_at))
        self._shown = Hypothesis([word._replace(stability=0.8) for word in words])
        yield from ()

    def partial(self) -> Hypothesis:
        return self._shown

    def finalize(self, endpoint: Endpoint) -> Result:
        start, end = self.audio_start, self._audio_end(self.audio_start, endpoint)
        self.cancel(end)
        return result_of(self._context, self._context.transcribe(start, end), (start, end))
