"""Whisper as the rest of the package sees it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..contracts.family import Decoder, Family, Hints, Homophones, Scorer, Searcher
from ..contracts.timeline import Timeline
from ..contracts.utterance import Result
from ..errors import ModelError
from ..text.written import is_unspaced
from ..util.arrays import Floats
from .cache import is_installed, load
from .constrained import GrammarSearcher, first_letters
from .context import Context
from .continuations import Continuations
from .forced import ForcedScorer
from .live import LiveDecoder
from .model import Whisper
from .quality import WHISPERS
from .recording import RecordingDecoder
from .results import result_of
from .spellings import token_index
from .translation import TranslatingDecoder


@dataclass(frozen=True)
class WhisperFamily(Family):
    whisper: Whisper
    quality: str = "good"
    threads: int = 0
    """The encoder's threads. With 0, it takes the cores that other streams leave."""
    can_score = can_search = True

    @property
    def languages(self) -> Sequence[str]:
        return self.whisper.languages

    def transcribe(self, audio: Timeline, hints: Hints) -> Result:
        context = self._context(audio, hints)
        return result_of(context, context.transcribe(audio.start, audio.end), (audio.start, audio.end))

    def open(self, timeline: Timeline, hints: Hints, is_recording: bool) -> Decoder:
        if hints.translate:
            decoder = TranslatingDecoder(self, self._context(timeline, hints))
            decoder.shows_partials = not is_recording
            return decoder
        return (RecordingDecoder if is_recording else LiveDecoder)(self, self._context(timeline, hints))

    def step(self, decoders: Sequence[LiveDecoder | TranslatingDecoder]) -> None:
        self.whisper.run_together([decoder.step() for decoder in decoders])

    def scorer(self, samples: Floats, language: str, homophones: Homophones) -> Scorer:
        return ForcedScorer(self.whisper, samples, language, homophones)

    def continuations(self, samples: Floats, prompt: str, text: str, ways: Sequence[str], language: str) -> list[float]:
        return [] if is_unspaced(language) else Continuations(self.whisper, samples).score(prompt, text, ways, language)

    def searcher(self, samples: Floats, language: str, homophones: Homophones) -> Searcher:
        return GrammarSearcher(self.whisper, samples, language, homophones)

    def prepare_scorer(self) -> None:
        first_letters(self.whisper)
        token_index(self.whisper)

    def largest(self) -> Family:
        """A Whisper that the user has named is kept."""
        if self.whisper.source == WHISPERS["good"] and is_installed(WHISPERS["best"]):
            with suppress(ModelError):  # A damaged copy is reported to whoever asks for it by name.
                return WhisperFamily(load(WHISPERS["best"]), "best")
        return self

    def _context(self, timeline: Timeline, hints: Hints) -> Context:
        return Context(self.whisper, self.quality, timeline, hints, self.threads)
