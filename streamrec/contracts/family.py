"""A kind of recognizer, like Whisper. Nothing outside its folder knows its tokens or states."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from ..text.grammar.speller import Speller
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from .endpointer import Endpoint, Progress
from .timeline import Timeline
from .utterance import DecodedWord, Hypothesis, Result, Sentence

LEAD_SECONDS = 0.5
"""A decoder hears so much before an onset, since a soft first word is noticed late."""

Homophones = Callable[[str], Iterable[str]]


class Hints(NamedTuple):
    languages: tuple[str, ...] = ("en",)
    """Those that may be spoken. With none, any may."""
    prompt: str = ""
    vocabulary: Vocabulary | None = None
    nbest: int = 1
    threshold: float = 0.0
    translate: bool = False
    """Whether to give English for what is said."""
    script: str | None = None
    """Of Chinese: `Hans` or `Hant`."""


class Decoder:
    """Gives the words of one stream's dictation. This one transcribes each utterance whole, and has no partials."""

    is_live = True
    """False when `finalize` leaves the results to `late_results`."""

    def __init__(self, family: "Family", timeline: Timeline, hints: Hints) -> None:
        self.family, self.timeline, self.hints, self.taken_until = family, timeline, hints, 0.0

    @property
    def language(self) -> str | None:
        """Of the utterance under way."""
        return None

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        """Speech began at `onset`, which is already past. The utterance lasts until `finalize` or `cancel`."""
        self.hints = self.hints._replace(vocabulary=vocabulary)
        self.audio_start = self.timeline.on_frame(max(onset - LEAD_SECONDS, self.taken_until))

    def cancel(self, taken_until: float) -> None:
        """Drop the utterance, if there is one. The words before this time have been given."""
        self.taken_until = max(taken_until, self.taken_until)

    def is_due(self, is_urgent: bool) -> bool:
        """Asked after each chunk of an utterance. If so, `Family.step` and then `partial` follow."""
        return False

    def partial(self) -> Hypothesis:
        """The best words so far. Those that it has committed lead every later answer."""
        return Hypothesis()

    def finalize(self, endpoint: Endpoint) -> Result:
        start, end, timeline = self.audio_start, endpoint.time, self.timeline
        self.cancel(end)
        audio = Timeline.of(start, timeline.audio(start, end), timeline.strength(start, end), endpoint.draft)
        return self.family.transcribe(audio, self.hints)

    def late_results(self, must_finish: bool) -> list[Result]:
        """Those of the next finalized utterances, in their order. Asked after each chunk."""
        return []

    def slow_down(self, seconds: float) -> None:
        """The machine lags, so each step may be so much longer than usual."""


class GrammarDecoder(Decoder):
    """Gives the commands of one grammar. It is also an `Endpointer`, since it knows when one is complete."""

    def check(self, timeline: Timeline, progress: Progress) -> Endpoint | None:
        raise NotImplementedError


class Scorer(Protocol):
    """Holds one recording."""

    language: str

    def score(self, sentences: Iterable[Sentence]) -> dict[Sentence, float]:
        """The log probability of each."""

    def texts(self, count: int, margin: float) -> list[str]:
        """What the recognizer itself would write, best first, within `margin` nats of the best."""


class Candidate(NamedTuple):
    """A sentence of a grammar. Its times count from the start of the recording."""

    words: Sequence[DecodedWord]
    text: str
    """As the recognizer wrote it."""
    log_probability: float
    cost: float
    """The grammar's own, in nats."""
    is_open: bool
    """Whether more words could follow."""


class Searched(NamedTuple):
    candidates: Sequence[Candidate]
    """Best first."""
    text: str
    log_probability: float
    """Of `text`, which is what the recognizer writes with no grammar."""
    is_unfinished: bool = False
    """Whether a sentence of the grammar begins with that text."""


class Searcher(Scorer, Protocol):
    def search(self, grammar: Speller, count: int) -> Searched:
        """At least `count` sentences, if so many come near the best."""


class Family:
    """Shared by any number of streams and threads. Only `transcribe` must be given."""

    quality = "good"
    """What its results are called."""
    can_score = False
    """Whether it has a `scorer`, which the second opinion and repairs need."""
    can_search = False
    """Whether it has a `searcher`, which grammars in its languages and the check of commands need."""

    @property
    def languages(self) -> Sequence[str]:
        return ()

    def transcribe(self, audio: Timeline, hints: Hints) -> Result:
        """All of a finished stretch. Free slots, fallback, repairs and the second pass all come here."""
        raise NotImplementedError

    def open(self, timeline: Timeline, hints: Hints, is_recording: bool) -> Decoder:
        """Nobody waits for the words of a recording."""
        return Decoder(self, timeline, hints)

    def step(self, decoders: Sequence[Any]) -> None:
        """Advance its decoders that are due, as one batch."""

    def scorer(self, samples: Floats, language: str, homophones: Homophones) -> Scorer:
        raise NotImplementedError

    def continuations(self, samples: Floats, prompt: str, text: str, ways: Sequence[str], language: str) -> list[float]:
        """The log probability of each way to go on after `text`, which begins the samples. Empty if it cannot tell."""
        return []

    def searcher(self, samples: Floats, language: str, homophones: Homophones) -> Searcher:
        """For at most 29 s."""
        raise NotImplementedError

    def prepare_scorer(self) -> None:
        """Do now what would delay the first `scorer` or `searcher`."""

    def largest(self) -> "Family":
        """The most accurate one of its kind on this machine."""
        return self
