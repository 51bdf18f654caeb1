"""The seam at which a stage takes part in the HMM search, as style and the second opinion do."""

from collections.abc import Sequence
from typing import NamedTuple

from ..contracts.endpointer import Progress
from ..contracts.utterance import Result, Sentence
from ..events import Event
from .buffer import ScoreBuffer
from .context import DecodingContext
from .search.search import PathWord, SearchResult


class Decoding(NamedTuple):
    """One utterance in the search."""

    context: DecodingContext
    buffer: ScoreBuffer


class SearchProcessor:
    """May rerank an utterance, or have it decoded again. The defaults change nothing."""

    sentences_wanted = 0
    """How long an n-best list `rerank` needs."""
    is_constraining = False
    """True while it may overrule any word, so that none is committed before the final."""
    banned: frozenset[Sentence] = frozenset()
    """Sentences that no partial may show."""

    def start(self, utterance: Decoding) -> None:
        """The search restarts. This may set `utterance.buffer.rescoring`."""

    def review(self, utterance: Decoding, words: Sequence[PathWord], is_over: bool) -> bool:
        """Called with the best path after each chunk of speech, and at the end. True asks to decode again."""
        return False

    def progress(self, utterance: Decoding, progress: Progress, silence: float) -> Progress:
        """What the endpointer is told. `silence` is that of voice activity alone."""
        return progress

    def events(self, number: int) -> list[Event]:
        """What `review` has found out about the utterance of this number."""
        return []

    def rerank(self, utterance: Decoding, result: SearchResult, committed: int) -> SearchResult:
        """The first `committed` words must stay."""
        return result

    def conclude(self, utterance: Decoding, result: Result) -> Result:
        """Under a grammar, after the result has been accepted or rejected."""
        return result

    def suspend(self, number: int, draft: Result) -> None:
        """The scores are about to be dropped, and the utterance's words will come later."""
