"""Lets the recognized words vote on the cues, with their pronunciations aligned to the sound."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...config import LabelsConfig
from ...contracts.stage import Chunk
from ...errors import GrammarError
from ...events import Event, Final, Partial, SpeechStart, Word
from ...hybrid.alignment import Sounds
from ...hybrid.model import Model
from ...hybrid.search.confidence import state_costs
from ...hybrid.search.forced import Alignment, align_utterance
from ...text.lexicon.lexicon import Pronunciation
from ...text.lexicon.phones import SILENCE
from ...util.arrays import Floats
from .cues import Gesture, Run, gestures_of

# Times are in frames of 10 ms. The network's states have a row for every two.
_FRAMES_PER_SECOND = 100
_CONTEXT_FRAMES = 100
"""How much audio that is already cued gets aligned again, so that the next word starts in the right place."""
_MARGIN_FRAMES = 20
"""A decoder's word times may be this far off."""
_LONGEST_WAIT_FRAMES = 6000
_PAUSE_FRAMES = 15
"""A consonant is not cued together with a vowel that comes after a longer gap."""
_CLEARANCE_FRAMES = 10
"""A phone of the other voters that is this near to a confident word counts as part of that word."""
_VARIANT_COST = 16.0
"""How much better than a word's first pronunciation another must fit, in the search's cost unit."""
_LEAST_VOTE = 0.02
"""A word is sure when its confidence times its fit reaches this. Even a poor word beats the phone voters."""


class _Heard(NamedTuple):
    word: str
    start: int
    end: int
    confidence: float


def _frame(seconds: float) -> int:
    return round(seconds * _FRAMES_PER_SECOND)


def _align(model: Model, sounds: Sequence[list[Pronunciation]], scores: Floats) -> Alignment | None:
    """Each word keeps its first pronunciation, unless another fits clearly better. None when they do not fit."""

    def force(choices: Sequence[list[Pronunciation]]) -> Alignment | None:
        return align_utterance(model.hmm, [""] * len(choices), choices, [scores])

    firsts = [variants[:1] for variants in sounds]
    plain = force(firsts)
    free = force(sounds) if firsts != list(sounds) else None
    if not plain or not free:
        return plain or free
    gains = state_costs(model.hmm, scores, plain.states) - state_costs(model.hmm, scores, free.states)
    chosen = []
    for variants, one, other in zip(sounds, plain.words, free.words, strict=True):
        gain = gains[min(one.start, other.start) : max(one.end, other.end)].sum()
        chosen.append(variants if gain > _VARIANT_COST else variants[:1])
    return plain if chosen == firsts else force(chosen) or plain


class WordVoter:
    """Delays the cues until the words are recognized. For one unbroken stretch of audio."""

    def __init__(self, model: Model, config: LabelsConfig, origin: float) -> None:
        self._model, self._origin = model, origin
        self._lag, self._waits_for_finals = _frame(config.word_lag), config.mode == "file"
        self._scored, self._is_due, self._is_last = 0, False, False
        self._runs: list[Run] = []
        self._blocks: list[Floats] = []
        self._first_row = 0
        self._words: dict[int, list[_Heard]] = {}
        self._open_since: int | None = None
        """The start of the utterance that has no final yet."""
        self._taught: Sounds = {}
        self._votes: dict[tuple[_Heard, ...], list[Run]] = {}
        self._shown: Gesture | None = None
        self._horizon = 0

    def hear(self, chunk: Chunk, runs: Sequence[Run]) -> None:
        """`runs` are those that the phone voters have begun. The last may still grow."""
        self._scored += sum(2 * len(block.states) for block in chunk.blocks)
        self._is_due, self._is_last = bool(chunk.blocks) or chunk.is_last, chunk.is_last
        self._blocks += [block.states for block in chunk.blocks]
        self._runs += runs

    def follow(self, events: Sequence[Event], taught: Sounds) -> list[Gesture]:
        """Takes the decoder's events for the same chunk, and gives the cues that can wait no longer."""
        self._taught = taught
        for event in events:
            if isinstance(event, SpeechStart):
                self._open_since = _frame(event.time - self._origin)
            elif isinstance(event, Partial | Final):
                self._words[event.utterance] = list(map(self._heard, event.words))
            if isinstance(event, Final):
                self._open_since = None
        # Words change only with a block of scores, so all that falls due before the next block is decided now.
        geometry = self._model.network.geometry
        now = self._scored + 2 * (geometry.delay_frames + geometry.frames)
        horizon = now if self._is_last else min(now - self._lag, self._scored - _MARGIN_FRAMES)
        if self._waits_for_finals and self._open_since is not None and not self._is_last:
            horizon = max(min(horizon, self._open_since - 2 * _MARGIN_FRAMES), now - _LONGEST_WAIT_FRAMES)
        if not self._is_due or horizon <= self._horizon:
            return []
        due = list(self._due(horizon))
        self._horizon = horizon
        self._forget(horizon - _CONTEXT_FRAMES)
        return due

    def _heard(self, word: Word) -> _Heard:
        return _Heard(word.word, _frame(word.start - self._origin), _frame(word.end - self._origin), word.confidence)

    def _due(self, horizon: int) -> Iterator[Gesture]:
        for gesture in gestures_of(self._merged(horizon), self._is_last):
            if gesture.start > horizon:
                return
            # Words and their alignment change between calls, so a cue already shown is identified by its time.
            shown = self._shown
            if shown and gesture.start < shown.end:
                is_repeat = gesture.start <= shown.start or gesture[:2] == shown[:2]
                if (is_repeat and gesture.start < (shown.start + shown.end) / 2) or sum(gesture[3:5]) <= 2 * shown.end:
                    continue
                gesture = gesture._replace(start=shown.end)
            if gesture.start >= self._horizon - 2 * _MARGIN_FRAMES:  # Otherwise it is too late to show.
                self._shown = gesture
                yield gesture

    def _merged(self, horizon: int) -> list[Run]:
        """The phones of the confident words, and between them those of the other voters."""
        passages = [passage for passage in self._passages() if passage[0].start - _MARGIN_FRAMES <= horizon]
        self._votes = {key: self._votes[key] if key in self._votes else self._vote(key) for key in passages}
        sure = [run for runs in self._votes.values() for run in runs]
        silence = self._model.manifest.phones[SILENCE]
        starts, ends = np.array([run.start for run in sure]), np.array([run.end for run in sure])

        def is_clear(run: Run) -> bool:
            middle = (run.start + run.end) / 2
            return not ((starts - _CLEARANCE_FRAMES < middle) & (middle < ends + _CLEARANCE_FRAMES)).any()

        merged: list[Run] = []
        others = [run for run in self._runs if run.phone != silence and is_clear(run)]
        for run in sorted([*sure, *others], key=lambda run: run.start + run.end):
            end = merged[-1].end if merged else run.start
            if run.start - end > _PAUSE_FRAMES:
                merged.append(Run(silence, end, run.start))
            if run.start >= end:
                merged.append(run)
            elif run.end > end:
                merged.append(Run(run.phone, end, run.end, run.confidence * (run.end - end)))
        if merged and self._runs and self._runs[-1].end - merged[-1].end > _PAUSE_FRAMES:
            merged.append(Run(silence, merged[-1].end, self._runs[-1].end))
        return merged

    def _passages(self) -> Iterator[tuple[_Heard, ...]]:
        """Unbroken runs of recent words that can be pronounced."""
        for words in self._words.values():
            recent = (word for word in words if word.end > self._horizon - _CONTEXT_FRAMES // 2)
            for is_sayable, passage in itertools.groupby(recent, lambda word: bool(self._sounds(word.word))):
                if is_sayable:
                    yield tuple(passage)

    def _sounds(self, word: str) -> list[Pronunciation]:
        try:
            return self._taught.get(word) or self._model.pronouncer.pronounce(word)
        except GrammarError:
            return []

    def _vote(self, passage: Sequence[_Heard]) -> list[Run]:
        first = max((passage[0].start - _MARGIN_FRAMES) // 2, self._first_row)
        last = (passage[-1].end + _MARGIN_FRAMES) // 2
        if not self._blocks or last <= first:
            return []
        scores = np.concatenate(self._blocks)[first - self._first_row : last - self._first_row]
        if not len(scores) or not (aligned := _align(self._model, [self._sounds(w.word) for w in passage], scores)):
            return []
        fits = [round(math.exp(-word.acoustic_cost / (word.end - word.start)), 3) for word in aligned.words]
        runs, names = [], self._model.manifest.phones
        for index, phone, start, end in aligned.phones.tolist():
            if passage[index].confidence * fits[index] >= _LEAST_VOTE:
                summed = max(passage[index].confidence, fits[index]) * 2 * (end - start)
                runs.append(Run(names[phone], 2 * (first + start), 2 * (first + end), summed))
        return runs

    def _forget(self, before: int) -> None:
        self._runs = [run for run in self._runs[:-1] if run.end > before] + self._runs[-1:]
        self._words = {number: words for number, words in self._words.items() if words and words[-1].end > before}
        starts = [word.start for words in self._words.values() for word in words if word.end > before]
        row = (min([before, *starts]) - _MARGIN_FRAMES) // 2
        while self._blocks and self._first_row + len(self._blocks[0]) <= row:
            self._first_row += len(self._blocks.pop(0))
