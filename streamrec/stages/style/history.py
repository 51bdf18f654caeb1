"""A stream's last takes, and what its client has said of them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from ...config import DialogueState
from ...contracts.utterance import DecodedWord, Sentence
from ...errors import DialogueError
from ...util.arrays import Bytes, Floats
from .intonation import SaidWord

TAKES_KEPT = 20
SOUNDS_KEPT, LONGEST_SOUND_FRAMES = 4, 400
"""How many recent takes keep their scores for a repair, and the longest take that does."""
_STEPS_PER_NAT = 5


class Written(NamedTuple):
    """One written word, and the words that it is said as."""

    text: str
    spoken: Sentence


def compress_scores(parts: Sequence[Floats]) -> Bytes:
    """Log posteriors down to -51, in a byte each. The search scales them by a quarter, so the rounding is slight."""
    steps = np.concatenate(parts)
    steps *= -_STEPS_PER_NAT
    steps += 0.5
    return np.fmin(steps, 255, out=steps).astype(np.uint8)


def expand_scores(compressed: Bytes) -> Floats:
    scores: Floats = np.multiply(compressed, -1 / _STEPS_PER_NAT, dtype=np.float32)
    return scores


def written_words(words: Sequence[DecodedWord]) -> tuple[Written, ...]:
    text = list[Written]()
    for word in words:
        if word.written == "" and text:
            text[-1] = Written(text[-1].text, (*text[-1].spoken, word.word))
        else:
            text.append(Written(word.written or word.word, (word.word,)))
    return tuple(text)


@dataclass
class PastTake:
    number: int
    words: Sentence
    """Empty when it was rejected."""
    wrong: frozenset[Sentence]
    """What had been marked wrong before it, if it was itself a repair."""
    repeat_of: int | None
    written: tuple[Written, ...]
    sentences: tuple[Sentence, ...] = ()
    """Its n-best list."""
    said: tuple[SaidWord, ...] = ()
    acoustic_cost: float = 0.0
    scores: Bytes | None = None
    """From `compress_scores`."""
    samples: Floats | None = None
    is_confirmed: bool = False
    is_lead_in: bool = False


class History:
    def __init__(self) -> None:
        self._takes: deque[PastTake] = deque(maxlen=TAKES_KEPT)
        self.state: DialogueState = "normal"
        self.repeated: PastTake | None = None
        """The take that the client expects to hear again."""
        self.wrong: frozenset[Sentence] = frozenset()

    @property
    def last(self) -> PastTake | None:
        return self._takes[-1] if self._takes else None

    @property
    def last_with_words(self) -> PastTake | None:
        """A dictated "no" is passed over, as a correction that follows refers to what came before it."""
        return next((take for take in reversed(self._takes) if take.words and not take.is_lead_in), None)

    def original_of(self, words: Sequence[str]) -> PastTake | None:
        """The take that these words repeat, if the client has said so or they are the last take's."""
        take = self.repeated or self.last
        return take if take and take.said and (self.repeated or take.words == tuple(words)) else None

    def add(self, take: PastTake) -> None:
        self._takes.append(take)
        if len(self._takes) > SOUNDS_KEPT:
            self._takes[-SOUNDS_KEPT - 1].scores = self._takes[-SOUNDS_KEPT - 1].samples = None
        # A take with no words, like a cough, leaves the repair pending.
        if take.words:
            self.set_state("normal", None)

    def set_state(self, state: str, utterance: int | None) -> PastTake | None:
        """Returns the take that the state refers to."""
        if state not in get_args(DialogueState):
            states = ", ".join(get_args(DialogueState))
            raise DialogueError(f"{str(state)[:40]!r} is not a dialogue state. Use one of: {states}.")
        take = None if state == "normal" else self._find(utterance, needs_words=state != "repeat")
        self.state, self.repeated, self.wrong = "normal", None, frozenset()
        if take and state == "repeat":
            self.state, self.repeated, self.wrong = "repeat", take, take.wrong
        elif take and state == "correction":
            self.state, self.repeated, self.wrong = "correction", take, take.wrong | {take.words}
        return take

    def _find(self, utterance: int | None, needs_words: bool) -> PastTake:
        for take in reversed(self._takes):
            if take.number == utterance or (utterance is None and (take.words or not needs_words)):
                return take
        if utterance is None or not self._takes:
            raise DialogueError("There is no utterance to refer to yet. Wait for a final.")
        kept = f"{self._takes[0].number} to {self._takes[-1].number}"
        raise DialogueError(f"Utterance {utterance} is forgotten, or has had no final yet. Refer to one from {kept}.")
