"""Phones to the cues of American Cued Speech. One cue shows a consonant and the vowel after it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_CONSONANTS = ("D P ZH", "DH K V Z", "HH R S", "B N", "F M T", "L SH W", "G JH TH", "CH NG Y")
HANDSHAPES = {phone: shape for shape, phones in enumerate(_CONSONANTS, 1) for phone in phones.split()}
_VOWELS = {
    "mouth": "IY ER",
    "chin": "AO EH UW EY OY",
    "throat": "AE IH UH",
    "side-forward": "AA OW",
    "side-down": "AH",
    "side": "AY AW",
}
PLACEMENTS = {phone: placement for placement, phones in _VOWELS.items() for phone in phones.split()}
DIPHTHONGS = frozenset({"EY", "OY", "AY", "AW"})
"""They glide on to the open hand at the throat, which is a second cue."""
_OPEN_HAND = 5
_GLIDE_FRAMES = 8


@dataclass
class Run:
    """Frames with one label. It grows until the label changes."""

    phone: str
    start: int
    end: int
    summed_confidence: float = 0.0

    @property
    def confidence(self) -> float:
        return self.summed_confidence / (self.end - self.start)


class Gesture(NamedTuple):
    handshape: int
    placement: str
    phones: tuple[str, ...]
    start: int
    end: int
    confidence: float


class Cuer:
    def __init__(self, patience: int) -> None:
        """A cue waits for the end of its vowel, but for no more than `patience` frames."""
        self._patience = patience
        self._consonant: Run | None = None
        self._shown_until: int | None = None
        self._has_glided = False

    def follow(self, run: Run, is_over: bool) -> Iterator[Gesture]:
        """Called for each frame of a run, and once more when it is over."""
        if run.phone in PLACEMENTS:
            yield from self._vowel(run, is_over)
        else:
            yield from self.finish()
            self._consonant = run if is_over and run.phone in HANDSHAPES else None

    def finish(self) -> Iterator[Gesture]:
        """No vowel follows the consonant that was waiting for one."""
        if alone := self._consonant:
            self._consonant = None
            yield Gesture(HANDSHAPES[alone.phone], "side", (alone.phone,), alone.start, alone.end, alone.confidence)

    def _vowel(self, run: Run, is_over: bool) -> Iterator[Gesture]:
        glides = run.phone in DIPHTHONGS
        if self._shown_until is None and (is_over or run.end - run.start >= self._patience):
            self._shown_until = (run.start + run.end + 1) // 2 if glides else run.end
            shape = HANDSHAPES[self._consonant.phone] if self._consonant else _OPEN_HAND
            parts = [self._consonant, run] if self._consonant else [run]
            phones, confidence = tuple(part.phone for part in parts), min(part.confidence for part in parts)
            yield Gesture(shape, PLACEMENTS[run.phone], phones, parts[0].start, self._shown_until, confidence)
            self._consonant = None
        is_due = is_over or run.end - run.start >= self._patience + _GLIDE_FRAMES
        if glides and is_due and self._shown_until is not None and not self._has_glided:
            self._has_glided = True
            start = max(self._shown_until, (run.start + run.end) // 2)
            yield Gesture(_OPEN_HAND, "throat", (run.phone,), start, run.end, run.confidence)
        if is_over:
            self._shown_until, self._has_glided = None, False


def gestures_of(runs: Iterable[Run], is_over: bool = True) -> list[Gesture]:
    """The cues of phones whose times are known. Unless the speech `is_over`, a last consonant waits for its vowel."""
    cuer = Cuer(patience=2)
    gestures = [gesture for run in runs for gesture in cuer.follow(run, True)]
    return [*gestures, *cuer.finish()] if is_over else gestures


def cues_of(phones: Sequence[str]) -> list[tuple[int, str]]:
    """The handshapes and placements of a known phone string."""
    return [(g.handshape, g.placement) for g in gestures_of(Run(phone, n, n + 1) for n, phone in enumerate(phones))]
