"""The seams at which style, cues and a second decoder plug into a stream. `recognizer.py` chooses them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..config import Config
from ..contracts.decoder import SecondDecoder
from ..events import Event, Final
from ..hybrid.acoustic.pipeline import Chunk
from ..hybrid.alignment import Sounds
from ..hybrid.buffer import ScoreBuffer
from ..hybrid.context import DecodingContext
from ..hybrid.search.search import PathWord, SearchResult
from ..stages.second_pass.reviser import Reviser
from .holdback import Holdback
from .pacing import Pacer


class Utterance(NamedTuple):
    """What a processor may look at."""

    context: DecodingContext
    buffer: ScoreBuffer


class UtteranceProcessor:
    """Sees each utterance of the hybrid, and may rerank it or have it decoded again. The defaults change nothing."""

    sentences_wanted = 0
    """How long an n-best list `rerank` needs."""
    is_constraining = False
    """True while it may overrule any word, so that none is committed before the final."""
    banned: frozenset[tuple[str, ...]] = frozenset()
    """Sentences that no partial may show."""

    def start(self, utterance: Utterance) -> None:
        """The search restarts. This may set `utterance.buffer.rescoring`."""

    def review(self, utterance: Utterance, words: Sequence[PathWord], is_over: bool) -> bool:
        """Called with the best path after each chunk of speech, and at the end. True asks to decode again."""
        return False

    def rerank(self, utterance: Utterance, result: SearchResult, committed: int) -> SearchResult:
        """The first `committed` words must stay."""
        return result

    def events(self, number: int) -> list[Event]:
        """Its own events about utterance `number`. They are collected before each partial and before the final."""
        return []

    def close(self, utterance: Utterance, final: Final) -> Final:
        """Sees each final, whichever decoder gave its words, and may add to it."""
        return final

    def set_dialogue(self, state: str, utterance: int | None) -> bool:
        """False when it has no use for dialogue states."""
        return False


class ChunkProcessor(Protocol):
    """Makes events from features and scores, beside the decoders. One lasts for one unbroken stretch of audio."""

    def process(self, chunk: Chunk) -> list[Event]: ...

    def follow(self, events: Sequence[Event], taught: Sounds) -> list[Event]:
        """Called after `process`, with the events that the chunk has given so far. It may add to them.

        `taught` holds the user's own pronunciations.
        """


@dataclass(frozen=True)
class Plugins:
    processors: Sequence[UtteranceProcessor] = ()
    second_decoder: SecondDecoder | None = None
    pacer: Pacer | None = None
    """With a live second decoder."""
    holdback: Holdback | None = None
    """With a second decoder whose results come late."""
    chunk_processor: Callable[[Config, float], ChunkProcessor | None] = lambda config, time: None
    """Makes the one that a config's `emit` needs, for audio that starts at a time."""
    reviser: Reviser | None = None
