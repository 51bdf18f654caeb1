"""A stream's last turns, and what its client has said of them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from ...config import DialogueState
from ...contracts.decoder import DecodedWord
from ...errors import DialogueError
from ...events import Word
from ...util.arrays import Bytes, Floats
from ..rescoring.sentences import Sentence
from .intonation import SaidWord

TURNS_KEPT = 20
SOUNDS_KEPT, LONGEST_SOUND_FRAMES = 4, 400
"""Only so many turns, and none longer, keep their scores for a repair to use."""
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


def written_words(words: Sequence[DecodedWord | Word]) -> tuple[Written, ...]:
    text = list[Written]()
    for word in words:
        if word.written == "" and text:
            text[-1] = Written(text[-1].text, (*text[-1].spoken, word.word))
        else:
            text.append(Written(word.written or word.word, (word.word,)))
    return tuple(text)


@dataclass
class PastTurn:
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


class History:
    def __init__(self) -> None:
        self._turns: deque[PastTurn] = deque(maxlen=TURNS_KEPT)
        self.state: DialogueState = "normal"
        self.repeated: PastTurn | None = None
        """The turn that the client expects to hear again."""
        self.wrong: frozenset[Sentence] = frozenset()

    @property
    def last(self) -> PastTurn | None:
        return self._turns[-1] if self._turns else None

    @property
    def last_with_words(self) -> PastTurn | None:
        return next((turn for turn in reversed(self._turns) if turn.words), None)

    def original_of(self, words: Sequence[str]) -> PastTurn | None:
        """The turn that these words repeat, if the client has said so or they are the last turn's."""
        turn = self.repeated or self.last
        return turn if turn and turn.said and (self.repeated or turn.words == tuple(words)) else None

    def add(self, turn: PastTurn) -> None:
        self._turns.append(turn)
        if len(self._turns) > SOUNDS_KEPT:
            self._turns[-SOUNDS_KEPT - 1].scores = self._turns[-SOUNDS_KEPT - 1].samples = None
        # A cough does not use up the repair.
        if turn.words:
            self.set_state("normal", None)

    def set_state(self, state: str, utterance: int | None) -> PastTurn | None:
        """Returns the turn that is meant."""
        if state not in get_args(DialogueState):
            states = ", ".join(get_args(DialogueState))
            raise DialogueError(f"{str(state)[:40]!r} is not a dialogue state. Use one of: {states}.")
        turn = None if state == "normal" else self._find(utterance, needs_words=state != "repeat")
        self.state, self.repeated, self.wrong = "normal", None, frozenset()
        if turn and state == "repeat":
            self.state, self.repeated, self.wrong = "repeat", turn, turn.wrong
        elif turn and state == "correction":
            self.state, self.repeated, self.wrong = "correction", turn, turn.wrong | {turn.words}
        return turn

    def _find(self, utterance: int | None, needs_words: bool) -> PastTurn:
        for turn in reversed(self._turns):
            if turn.number == utterance or (utterance is None and (turn.words or not needs_words)):
                return turn
        if utterance is None or not self._turns:
            raise DialogueError("There is no utterance to refer to yet. Wait for a final.")
        kept = f"{self._turns[0].number} to {self._turns[-1].number}"
        raise DialogueError(f"Utterance {utterance} is forgotten, or has had no final yet. Refer to one from {kept}.")
