"""How a take's melody and stress differ from those of the take that it repeats."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from ...frontend.prosody import OVERHANG, prosody_frames
from ...hybrid.buffer import ScoreBuffer
from ...hybrid.search.search import PathWord
from ...util.arrays import Floats

_TURNING_SEMITONES = 2.0
_SPREADS = np.array([0.2, 2.5, 2.0])
"""How much a word's log duration, level in dB and pitch in semitones vary between two normal takes."""
_STRESSED, _LEAD = 3.0, 1.5
"""In units of `_SPREADS`, summed over duration, level and pitch."""


class PitchTrack:
    """An utterance's prosody, measured on demand, so that silence costs nothing."""

    def __init__(self, buffer: ScoreBuffer) -> None:
        self._buffer = buffer
        self._frames: Floats = np.zeros((0, 3), np.float32)

    def until(self, end: int) -> Floats:
        if end > len(self._frames):
            more = prosody_frames(self._buffer.audio(len(self._frames), end, OVERHANG))
            self._frames = np.concatenate([self._frames, more])
        return self._frames


class SaidWord(NamedTuple):
    word: str
    prosody: Floats


def said_words(track: PitchTrack, words: Sequence[PathWord]) -> tuple[SaidWord, ...]:
    return tuple(SaidWord(word.word, track.until(word.end)[word.start : word.end]) for word in words)


def contour_of(words: Sequence[SaidWord]) -> str:
    """The pitch as a sequence of rising and falling segments, like "/\\". Only their directions count."""
    hertz = np.concatenate([np.zeros(0), *(word.prosody[:, 0] for word in words)])
    if len(voiced := 12 * np.log2(hertz[hertz > 0])) < 5:
        return ""
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(voiced, 5), axis=1).tolist()
    directions, low, high = [], smooth[0], smooth[0]
    for pitch in smooth:
        low, high = min(low, pitch), max(high, pitch)
        if high - low >= _TURNING_SEMITONES:
            directions.append("/" if pitch == high else "\\")
            low = high = pitch
    return "".join(direction for direction, _ in itertools.groupby(directions))


def stressed_word(before: Sequence[SaidWord], again: Sequence[SaidWord]) -> int | None:
    """The index in `before` of the one word that is now longer, louder and higher than the others have become."""
    edits = Levenshtein.opcodes([word.word for word in before], [word.word for word in again])
    pairs = [
        (first, second)
        for edit in edits
        for first, second in zip(
            range(edit.src_start, edit.src_end), range(edit.dest_start, edit.dest_end), strict=False
        )
        if len(before[first].prosody) and len(again[second].prosody)
    ]
    if len(pairs) < max(3, len(before) - 1):
        return None
    changes = np.array([_prominence(again[second]) - _prominence(before[first]) for first, second in pairs])
    # An unvoiced word has no pitch, so it is taken to have changed as much as the other words.
    usual = [np.median(known) if len(known := each[np.isfinite(each)]) else 0 for each in changes.T]
    stress = np.nan_to_num((changes - usual) / _SPREADS).clip(-2.5, 2.5).sum(axis=1)
    runner_up, best = np.argsort(stress)[-2:]
    return pairs[best][0] if stress[best] >= max(_STRESSED, stress[runner_up] + _LEAD) else None


def _prominence(word: SaidWord) -> Floats:
    hertz, loudness, _ = word.prosody.T
    pitch = 12 * math.log2(np.median(hertz[hertz > 0])) if np.count_nonzero(hertz) >= 3 else math.nan
    # A short word's duration is mostly the error of its edges.
    return np.array([math.log(len(hertz) + 4), np.sort(loudness)[-3:].mean(), pitch], np.float32)
