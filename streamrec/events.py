"""What a stream says. The wire format of each event is its fields, with `v` and `type` added."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import msgspec

VERSION = 1
TurnState = Literal["likely", "resumed", "ended", "backchannel"]


@dataclass(frozen=True)
class Word:
    word: str
    start: float
    """Seconds from the start of the stream, like every time in an event."""
    end: float
    confidence: float
    written: str = field(default=None, kw_only=True, compare=False)  # type: ignore[assignment]
    """With capitals, punctuation and digits. Empty when a word before has it all, as for "$1.50"."""
    labels: dict[str, Any] = field(default_factory=dict, kw_only=True, compare=False)
    """What the config's own `stages` have added."""
    speaker: str | None = field(default=None, kw_only=True, compare=False)
    """With `speakers`: "1", "2" and so on, or a known voice's name. In a partial it is None until it is known."""
    overlapped: bool = field(default=False, kw_only=True, compare=False)
    """With `speakers`: whether someone else spoke at the same time."""

    def __post_init__(self) -> None:
        if self.written is None:  # As in events from before there was a written form.
            object.__setattr__(self, "written", self.word)


@dataclass(frozen=True)
class PartialWord(Word):
    stability: float
    """The share of the search's probability that agrees with the utterance up to this word; 1 once committed."""


@dataclass(frozen=True)
class Edit:
    op: Literal["add", "revoke", "commit"]
    """`add` appends a word, `revoke` takes the last one back, and `commit` makes one permanent."""
    index: int
    word: str


@dataclass(frozen=True)
class Alternative:
    text: str
    confidence: float
    slots: dict[str, str] = field(default_factory=dict)
    intent: str | None = field(default=None, kw_only=True, compare=False)
    values: dict[str, Any] = field(default_factory=dict, kw_only=True, compare=False)


@dataclass(frozen=True, kw_only=True)
class Event:
    v: ClassVar[int] = VERSION
    type: ClassVar[str]
    stream: str = ""
    seq: int = 0
    """Counts the stream's events from 0."""
    audio_time: float = 0.0
    """Seconds of audio that had been taken in when the event was produced."""

    def to_dict(self) -> dict[str, Any]:
        return {"v": self.v, "type": self.type, **msgspec.json.decode(msgspec.json.encode(self))}

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "Event | None":
        """None for a type that this release does not know. Unknown fields are ignored."""
        kind = EVENT_TYPES.get(data.get("type", ""))
        return None if kind is None else msgspec.convert(data, kind)


@dataclass(frozen=True)
class SpeechStart(Event):
    type = "speech_start"
    utterance: int
    """Counts the stream's utterances from 0."""
    time: float


@dataclass(frozen=True)
class SpeechEnd(Event):
    type = "speech_end"
    utterance: int
    time: float


@dataclass(frozen=True)
class Partial(Event):
    """The whole utterance so far."""

    type = "partial"
    utterance: int
    text: str
    words: tuple[PartialWord, ...]
    committed: int
    """How many leading words will never change."""
    edits: tuple[Edit, ...]
    """What turns the partial before into this one."""
    written: str = field(default="", kw_only=True, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "written", self.written or self.text)


@dataclass(frozen=True)
class Final(Event):
    type = "final"
    utterance: int
    text: str
    """Empty when rejected."""
    words: tuple[Word, ...]
    confidence: float
    """With a grammar, the probability that the whole text is right; in dictation, the mean over its words."""
    alternatives: tuple[Alternative, ...]
    """The best word sequences, best first. A rejected utterance still has its guesses here."""
    rejected: bool
    slots: dict[str, str] = field(default_factory=dict)
    style: str | None = None
    """None when the speaking style was not judged."""
    written: str = field(default="", kw_only=True, compare=False)
    """With capitals, punctuation and digits. Under `basic` it is `text`."""
    quality: str = field(default="basic", kw_only=True, compare=False)
    """What heard it: `basic`, `good` or `best`."""
    language: str | None = field(default=None, kw_only=True, compare=False)
    intent: str | None = field(default=None, kw_only=True, compare=False)
    """The public rule or the intent that matched."""
    values: dict[str, Any] = field(default_factory=dict, kw_only=True, compare=False)
    """The slots with their types: a number is a number, and an item of a list is its value."""
    unclear: bool = field(default=False, kw_only=True, compare=False)
    """True when somebody spoke, but no word could be made out."""
    junction: tuple[str, str] | None = field(default=None, kw_only=True, compare=False)
    """With turns, if it goes on with one: the written words on each side of the pause, as the whole text has them."""
    speaker: str | None = field(default=None, kw_only=True, compare=False)
    """With `speakers`: who said most of the words."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "written", self.written or self.text)


@dataclass(frozen=True)
class Revised(Event):
    """With the second pass, one follows each final."""

    type = "revised"
    utterance: int
    text: str
    words: tuple[Word, ...]
    fallback: str | None
    """Why these are just the final's words: `no_words`, `constrained`, `implausible`, `late` or `missing`."""


@dataclass(frozen=True)
class Style(Event):
    """Sent when an utterance's style becomes clear or changes, and again just before its final."""

    type = "style"
    utterance: int
    style: str
    """`normal` or `hyper`."""
    probability: float
    """That it is `hyper`."""
    model: str
    """The acoustic model that the search is using: `normal` or `hyper`."""
    evidence: dict[str, float]
    repeat_of: int | None
    """The utterance that this one says again."""
    quality: str = field(default="basic", kw_only=True, compare=False)
    """The largest model that heard it: `basic`, `good` or `best`."""
    reason: str | None = field(default=None, kw_only=True, compare=False)
    """Why it got a second opinion: `close_call`, `hyper`, `repeat` or `correction`."""
    revised: str | None = field(default=None, kw_only=True, compare=False)
    """The text of `repeat_of` as both takes give it, where that is not its final's."""
    replaced: str | None = field(default=None, kw_only=True, compare=False)
    """The words of `repeat_of` that a partial correction replaces, or that the speaker's stress marks as wrong."""


@dataclass(frozen=True)
class SpeakersMerged(Event):
    """Two labels have turned out to be one voice. `speaker` is not used again."""

    type = "speakers_merged"
    speaker: str
    into: str


@dataclass(frozen=True)
class Turn(Event):
    """One or more utterances, until their speaker has finished."""

    type = "turn"
    turn: int
    """Counts the stream's turns from 0."""
    state: TurnState
    text: str
    written: str
    words: tuple[Word, ...]
    probability: float
    """That the speaker has finished. For a backchannel, the confidence of its words."""
    utterances: tuple[int, ...]
    speaker: str | None = None


@dataclass(frozen=True)
class Interruption(Event):
    """With turns: speech that began at `time`, while a prompt played, is more than a backchannel."""

    type = "interruption"
    utterance: int
    time: float


@dataclass(frozen=True)
class Keyword(Event):
    type = "keyword"
    utterance: int
    keyword: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class NoInput(Event):
    """Nobody began to speak in time."""

    type = "no_input"
    since: float


@dataclass(frozen=True)
class Labels(Event):
    """The next frames of 10 ms. Each event goes on where the one before ended, unless audio was lost or paused."""

    type = "labels"
    start: float
    phones: tuple[str, ...]
    confidences: tuple[float, ...]
    bands: tuple[tuple[str, ...], ...] = ()
    """Each band recognizer's own labels for these frames, from the lowest band up."""
    band_weights: tuple[float, ...] = ()
    """From 0 to 1: how much each band's vote counts by now."""


@dataclass(frozen=True)
class Phone(Event):
    type = "phone"
    phone: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Cue(Event):
    type = "cue"
    handshape: int
    placement: str
    phones: tuple[str, ...]
    start: float
    end: float
    """As far as it had been heard: a cue does not wait for a long vowel to end. The hand stays until the next one."""
    confidence: float


@dataclass(frozen=True)
class Status(Event):
    """The heartbeat of a live input."""

    type = "status"
    state: str
    """`listening`, `paused`, `lost` (the device is gone) or `ended`."""
    level: float
    """RMS since the last status, in dB below full scale, and at least -100."""
    clipping: bool
    overruns: int
    """How often audio has been dropped since the stream began."""
    dropped: float
    """The seconds lost in those overruns, and while the device was gone. Times still count them."""
    lag: float
    """Seconds of audio that wait to be recognized."""


@dataclass(frozen=True)
class Notice(Event):
    """Something that the user should know, and that is no fault."""

    type = "notice"
    code: str
    message: str


@dataclass(frozen=True)
class Error(Event):
    type = "error"
    code: str
    message: str


EVENT_TYPES: dict[str, type[Event]] = {kind.type: kind for kind in Event.__subclasses__()}
