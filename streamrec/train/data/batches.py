"""Training examples, freshly cut and degraded each time, and laid end to end in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...frontend.filterbank import BANDS, HOP, SILENT_ROW, log_mel
from ...hybrid.acoustic.layout import (
    BLOCK_ROWS,
    DELAY_FRAMES,
    OVERLAP_ROWS,
    PAST_FRAMES,
    ROWS_PER_FRAME,
    SCORES_PER_FRAME,
)
from ...util.arrays import Array, Floats, Ints
from .augment import MILD, Augmenter, Conditions, change_speed, rms
from .store import Recording

_SAMPLES_PER_LABEL = HOP * ROWS_PER_FRAME // SCORES_PER_FRAME
_PIECE_LABELS = 350
_BURST_LABELS = 60

Features = Callable[[Floats], Floats]
"""From samples to filterbank rows, which may have further columns after them."""


@dataclass(frozen=True)
class Aligned:
    recording: Recording
    states: Ints
    """The tied state of each 20 ms."""
    weight: float


@dataclass(frozen=True)
class Example:
    rows: Floats
    states: Ints
    """The states in the order that they are visited."""
    ends: Ints
    """The 20 ms frame before which each of them ends."""


@dataclass(frozen=True)
class Batch:
    rows: Floats
    example: Array
    """Which example each encoder frame belongs to."""
    states: Ints
    """The label of each 20 ms, or -1 in padding."""
    placed: list[tuple[int, Example]]
    """Each example, after the index of its first label."""


def pack(examples: Sequence[Example]) -> Batch:
    # Silent rows follow each example, as they do at the end of a stream, and so precede the next, as at the start.
    lengths = [-(-(len(e.rows) + DELAY_FRAMES * ROWS_PER_FRAME) // BLOCK_ROWS) * BLOCK_ROWS for e in examples]
    lengths[-1] += -sum(lengths) % (PAST_FRAMES * ROWS_PER_FRAME)
    rows = np.full((OVERLAP_ROWS + sum(lengths), BANDS), SILENT_ROW, np.float32)
    states = np.full(sum(lengths) // ROWS_PER_FRAME * SCORES_PER_FRAME, -1, np.int32)
    placed = []
    for start, example in zip(np.cumsum([0, *lengths]), examples, strict=False):
        rows[OVERLAP_ROWS + start :][: len(example.rows)] = example.rows
        first = int(start) // ROWS_PER_FRAME * SCORES_PER_FRAME
        states[first : first + example.ends[-1]] = example.states.repeat(np.diff(example.ends, prepend=0))
        placed.append((first, example))
    return Batch(rows, np.arange(len(examples)).repeat(np.array(lengths) // ROWS_PER_FRAME), states, placed)


def _example(rows: Floats, labels: Ints) -> Example:
    """`labels` are stretched to the length of `rows`."""
    ends = np.flatnonzero(np.diff(labels, append=-1)) + 1
    # A pause is two states long. A right path that the phone loop lacks would let the sequence loss fall forever.
    inner_pauses = np.flatnonzero(labels[ends - 1] == 0)
    inner_pauses = inner_pauses[(inner_pauses > 0) & (inner_pauses < len(ends) - 1)]
    ends = np.insert(ends, inner_pauses, (ends[inner_pauses - 1] + ends[inner_pauses] + 1) // 2)
    return Example(rows, labels[ends - 1], np.round(ends * (len(rows) // 2) / len(labels)).astype(np.int32))


def plain_example(aligned: Aligned, most_frames: int) -> Example:
    samples = aligned.recording.samples[: most_frames * _SAMPLES_PER_LABEL]
    return _example(log_mel(samples.astype(np.float32)), aligned.states[:most_frames])


class BatchMaker:
    def __init__(
        self,
        speech: Sequence[Aligned],
        noises: Sequence[Recording],
        seed: Sequence[int],
        features: Features,
        conditions: Conditions = MILD,
    ) -> None:
        self._speech, self._features, self._often = speech, features, conditions.shares
        self._random = np.random.default_rng(seed)
        self._augmenter = Augmenter(noises, self._random, conditions)
        self._pieces = self._endless_pieces()

    def batch(self, seconds: float) -> Batch:
        examples: list[Example] = []
        while sum(len(example.rows) for example in examples) < seconds * 100:
            examples.append(self.example())
        return pack(examples)

    def example(self) -> Example:
        return self._no_speech() if self._random.random() < 0.08 else self._spoken()

    def _endless_pieces(self) -> Iterator[tuple[Aligned, int, int]]:
        while True:
            pieces = [
                (aligned, start, end)
                for aligned in self._speech
                for _ in range(int(aligned.weight + self._random.random()))
                for start, end in (*self._cut(aligned.states), *self._bursts(aligned.states))
            ]
            yield from (pieces[index] for index in self._random.permutation(len(pieces)))

    def _cut(self, states: Ints) -> Iterator[tuple[int, int]]:
        """Trim the outer silence at random, and part a long recording, in pauses where it has some."""
        spoken = np.flatnonzero(states)
        lead, tail = self._random.exponential([15, 10]).astype(int)
        start, end = max(spoken[0] - lead, 0), min(spoken[-1] + 1 + tail, len(states))
        while end - start > 1.4 * _PIECE_LABELS:
            candidates = start + np.arange(_PIECE_LABELS // 2, int(1.1 * _PIECE_LABELS))
            pauses = candidates[states[candidates] == 0]
            cut = self._random.choice(pauses if len(pauses) else candidates)
            yield start, cut
            start = cut
        yield start, end

    def _bursts(self, states: Ints) -> Iterator[tuple[int, int]]:
        """Some short stretches between pauses, alone and clipped at both ends, as a voice gate or a key leaves them."""
        for start, end in np.flatnonzero(np.diff(states > 0, prepend=False, append=False)).reshape(-1, 2):
            if 10 <= end - start <= _BURST_LABELS and self._random.random() < 0.4:
                late, early = self._random.integers(-1, 4, 2)
                yield max(start + late, 0), min(end - early // 2, len(states))

    def _spoken(self) -> Example:
        random, often = self._random, self._often
        if random.random() < often.level_jumps:
            wave, labels = self._level_jump()
            rows = self._features(wave)
        else:
            wave, labels = self._degraded(*next(self._pieces), random.random() < often.background_talkers)
            rows = self._rows(wave, 30 if random.random() < often.level_jumps else 8)
        if random.random() < often.fast_speech:
            # Dropping rows raises the tempo and keeps the pitch and formants, which resampling would move.
            rows = rows[np.arange(0, len(rows) - 0.5, random.uniform(1.1, 1.35)).round().astype(int)]
        return _example(rows, labels)

    def _degraded(self, aligned: Aligned, start: int, end: int, has_talkers: bool = False) -> tuple[Floats, Ints]:
        """The samples of a piece, and its labels, which are yet to be stretched to their length."""
        random = self._random
        labels = aligned.states[start:end]
        wave = aligned.recording.samples[start * _SAMPLES_PER_LABEL : end * _SAMPLES_PER_LABEL].astype(np.float32)
        level = rms(wave)
        if random.random() < (0.5 if has_talkers else 0.12):
            # Never next to a cut in mid-word, which no phone string could explain.
            spoken = np.flatnonzero(aligned.states)
            paddable = [start <= spoken[0] or labels[0] == 0, end > spoken[-1] or labels[-1] == 0]
            before, after = random.exponential([5, 30] if has_talkers else [30, 15]).astype(int) * paddable
            labels = np.pad(labels, (before, after))
            wave = np.pad(wave, (before * _SAMPLES_PER_LABEL, after * _SAMPLES_PER_LABEL))
        if random.random() < 0.7:
            wave = change_speed(wave, random.uniform(0.88, 1.14))
        background = None
        if has_talkers:
            background = self._talkers(aligned.recording.speaker, len(wave)) * np.float32(level)
            # A voice that is heard before any nearer one is a quiet speaker alone, and must not be taught as silence.
            background[: np.argmax(labels > 0) * len(wave) // len(labels)] = 0
        # One word has no context to make up for a narrow band, so it gets more such examples.
        telephone = random.random() < self._often.telephone * (4 if end - start <= _BURST_LABELS else 1)
        return self._augmenter.degrade(wave, level, telephone, background), labels

    def _talkers(self, target: str, length: int) -> Floats:
        """One to three speakers other than `target`, farther off, and together 5 to 35 dB below unit level."""
        random, voices = self._random, np.zeros(length, np.float32)
        for index in random.integers(len(self._speech), size=random.choice([1, 1, 2, 3])):
            if (other := self._speech[index].recording).speaker != target:
                voice = other.samples.take(random.integers(len(other)) + np.arange(length), mode="wrap")
                voices += voice / np.float32(rms(other.samples.astype(np.float32)))
        if random.random() < 0.8:
            voices = self._augmenter.rooms.reverberate(voices)
        return voices * np.float32(10 ** (-random.uniform(5, 35) / 20) / max(rms(voices), 0.5))

    def _level_jump(self) -> tuple[Floats, Ints]:
        """Two turns with a pause between them, one 10 to 45 dB below the other. Both are to be recognized."""
        random, waves, labels = self._random, list[Floats](), list[Ints]()
        for decibels in np.roll([0, -random.uniform(10, 45)], int(random.random() < 0.2)):
            wave, own = self._degraded(*self._whole_piece())
            frames, pause = len(wave) // _SAMPLES_PER_LABEL, 0 if waves else int(random.integers(5, 40))
            wave = wave[: frames * _SAMPLES_PER_LABEL] * np.float32(3000 * 10 ** (decibels / 20) / rms(wave))
            waves.append(np.pad(wave, (0, pause * _SAMPLES_PER_LABEL)))
            labels.append(np.pad(own[((np.arange(frames) + 0.5) * len(own) / frames).astype(int)], (0, pause)))
        return np.concatenate(waves), np.concatenate(labels)

    def _whole_piece(self) -> tuple[Aligned, int, int]:
        """The next piece that is not cut in mid-word, or the last of a few tries."""
        for aligned, start, end in islice(self._pieces, 8):
            if not aligned.states[start] and not aligned.states[end - 1]:
                break
        return aligned, start, end

    def _no_speech(self) -> Example:
        length = int(self._random.integers(50, 250))
        wave = self._augmenter.colour(self._augmenter.noise(length * _SAMPLES_PER_LABEL), 4)
        return _example(self._rows(wave, 25), np.zeros(length, np.int32))

    def _rows(self, wave: Floats, louder_before: float) -> Floats:
        """Half of the examples start a stream. The others find the running level already set by earlier sound."""
        if self._random.random() < 0.5:
            return self._features(wave)
        # After a long pause the level is that of the background, so the first word comes in far above it.
        softest, loudest = (-45, -8) if self._random.random() < 0.2 else (-8, louder_before)
        gain = np.float32(10 ** (self._random.uniform(softest, loudest) / 20))
        earlier = wave[: min(len(wave) // HOP, 200) * HOP] * gain
        gap = np.zeros(2 * HOP, np.float32)
        return self._features(np.concatenate([earlier, gap, wave]))[(len(earlier) + len(gap)) // HOP :]
