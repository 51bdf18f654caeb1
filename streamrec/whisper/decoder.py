"""What the live decoder and that for recordings share: which audio belongs to an utterance."""

from ..contracts.endpointer import Endpoint
from ..contracts.family import Decoder, Family
from ..text.vocabulary import Vocabulary
from .context import Context
from .own_words import own_words_of


class WhisperDecoder(Decoder):
    def __init__(self, family: Family, context: Context) -> None:
        super().__init__(family, context.timeline, context.hints)
        self._context, self._was_cut = context, False

    @property
    def language(self) -> str:
        return self._context.language

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        super().start(onset, vocabulary)
        self._context.own_words = own_words_of(self._context.whisper.tokens, vocabulary)
        if self._was_cut and onset < self.taken_until + 1:
            self.audio_start = self.timeline.on_frame(self.taken_until)

    def _audio_end(self, start: float, endpoint: Endpoint) -> float:
        """After an utterance that was cut for its length, the next goes on from here."""
        timeline, draft, self._was_cut = self.timeline, endpoint.draft, endpoint.cause == "length"
        if self._was_cut:
            return max(draft[-1].end, start) if draft else timeline.end
        return min(max([timeline.trimmed(start, timeline.end)[1], *(word.end for word in draft)]) + 0.3, timeline.end)
