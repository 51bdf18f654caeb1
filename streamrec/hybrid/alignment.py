"""Forced alignment: word and phone times for a known transcript, of any length."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..contracts.timeline import FRAME_SECONDS
from ..errors import AudioError
from ..text.lexicon.lexicon import Pronunciation
from ..text.lexicon.phones import SILENCE
from ..text.spoken import shown_form
from ..text.transcripts import Transcript
from ..util.arrays import Array, Floats
from .acoustic.context import context_phones
from .model import Model
from .search.transcript import TranscriptGraph, transcript_graph

# Long audio is aligned a window at a time. The last seconds and the last words of a window are unsure, so they are
# aligned again with the next; but the frames far from any word are not kept.
_STEP_FRAMES, _WINDOW_WORDS = 3000, 600
_UNSURE_FRAMES, _UNSURE_WORDS, _MARGIN_FRAMES = 1000, 20, 100
_BEAM = 800.0
# Speech that the transcript leaves out goes to a garbage state, which scores as the frame's best state less a cost.
# Entering it costs too, so that stray words are not matched all over such speech. All are in the search's cost unit.
_GARBAGE_FRAME_COST, _BETWEEN_SENTENCES_COST, _WITHIN_SENTENCE_COST = 0.7, 10.0, 20.0
_GARBAGE_BEAM_COST = 2000.0

Sounds = Mapping[str, list[Pronunciation]]


@dataclass(frozen=True)
class Phone:
    phone: str
    start: float
    end: float


@dataclass(frozen=True)
class AlignedWord:
    word: str
    start: float
    end: float
    phones: tuple[Phone, ...]
    fit: float
    """From 0 to 1: how well the audio sounds like the word. Low values point to errors in the transcript."""
    states: Array
    """The tied state of each 20 ms."""


class Alignment(NamedTuple):
    words: list[AlignedWord]
    passed_over: list[tuple[float, float]]
    """The start and end of each stretch of speech that the transcript leaves out."""


def align_scores(
    model: Model, written: Sequence[str], blocks: Iterable[Floats], overrides: Sounds | None = None
) -> list[AlignedWord]:
    """For an exact transcript.

    Raises GrammarError for a word that cannot be said, and AudioError when the words do not fit the audio.
    """
    sounds = {
        word: (overrides or {}).get(shown_form(word)) or model.pronouncer.pronounce(word) for word in set(written)
    }
    return _Aligner(model, Transcript(list(written)), sounds, with_garbage=False).run(blocks).words


def align_transcript(model: Model, transcript: Transcript, sounds: Sounds, blocks: Iterable[Floats]) -> Alignment:
    """For a transcript that may leave out some of the speech. Raises AudioError when its words do not fit the audio."""
    return _Aligner(model, transcript, sounds, with_garbage=True).run(blocks)


def _frame_costs(model: Model, scores: Floats, states: Array) -> Array:
    costs: Array = (scores.max(axis=1) - scores[np.arange(len(states)), states]) * model.manifest.weights.acoustic_scale
    return costs


def _seconds(frame: int) -> float:
    return round(int(frame) * FRAME_SECONDS, 2)


class _OnPath(NamedTuple):
    word: AlignedWord
    position: int
    rows: slice


def _words_on_path(
    model: Model, words: Sequence[str], graph: TranscriptGraph, path: Array, costs: Array, frames: Array
) -> list[_OnPath]:
    """`frames` gives the frame of the recording that each row of the path belongs to."""
    names, contexts = model.manifest.phones, graph.context[path]
    own_phone, tied = context_phones(len(names))[0][contexts], model.states.tied[contexts].astype(np.int32)
    # States come in pairs, and a phone begins with the second of a pair.
    starts = np.union1d([0], np.flatnonzero((np.diff(path, prepend=-1) != 0) & (path % 2 == 1))).tolist()
    spans = zip(starts, [*starts[1:], len(path)], strict=True)
    aligned = []
    for position, group in itertools.groupby(spans, lambda span: int(graph.word[path[span[0]]])):
        if position >= 0:
            own = list(group)
            phones = tuple(Phone(names[own_phone[a]], _seconds(frames[a]), _seconds(frames[b - 1] + 1)) for a, b in own)
            rows = slice(own[0][0], own[-1][1])
            fit = round(float(np.exp(-costs[rows].mean())), 3)
            word = AlignedWord(shown_form(words[position]), phones[0].start, phones[-1].end, phones, fit, tied[rows])
            aligned.append(_OnPath(word, position, rows))
    return aligned


class _Aligner:
    def __init__(self, model: Model, transcript: Transcript, sounds: Sounds, with_garbage: bool) -> None:
        self._model, self._transcript, self._sounds, self._with_garbage = model, transcript, sounds, with_garbage
        self._result, self._next_word = Alignment([], []), 0
        self._scores: list[Floats] = []
        self._frames: list[Array] = []

    def run(self, blocks: Iterable[Floats]) -> Alignment:
        frames = aligned_at = 0
        for block in (whole[n : n + _UNSURE_FRAMES] for whole in blocks for n in range(0, len(whole), _UNSURE_FRAMES)):
            self._scores.append(block + self._model.state_bias)
            self._frames.append(np.arange(frames, frames := frames + len(block)))
            if frames - aligned_at >= _STEP_FRAMES:
                self._align_window(is_last=False)
                aligned_at = frames
        self._align_window(is_last=True)
        return self._result

    def _align_window(self, is_last: bool) -> None:
        """Settles the words at the start of the waiting frames, and keeps the frames that the others may need."""
        words = self._transcript.words[self._next_word :][: None if is_last else _WINDOW_WORDS]
        if not words:
            self._scores, self._frames = [], []
            return
        frames = np.concatenate(self._frames or [np.zeros(0, int)])
        fits = not is_last or len(words) <= len(frames) // 2
        found = self._best_path(words, scores := np.concatenate(self._scores), is_last) if fits else None
        if not found:
            reached = self._result.words[-1].end if self._result.words else 0.0
            raise AudioError(
                f"The transcript does not fit the audio from {words[0]!r} at {reached:.1f} s on. "
                "Check that it belongs to this recording and has no more words than were said."
            )
        graph, path = found
        costs = _frame_costs(self._model, scores, self._model.states.tied[graph.context[path]])
        aligned = _words_on_path(self._model, words, graph, path, costs, frames)
        unsure_row = len(path) - _UNSURE_FRAMES
        sure = aligned if is_last else [each for each in aligned[:-_UNSURE_WORDS] if each.rows.stop <= unsure_row]
        done = len(path) if is_last else sure[-1].rows.stop if sure else 0
        self._result.words.extend(each.word for each in sure)
        self._next_word += sure[-1].position + 1 if sure else 0
        is_garbage = np.isin(path[:done], graph.garbage)
        edges = np.flatnonzero(np.diff(is_garbage, prepend=False, append=False)).reshape(-1, 2)
        self._result.passed_over.extend((_seconds(frames[a]), _seconds(frames[b - 1] + 1)) for a, b in edges)

        keep = np.arange(len(path)) >= unsure_row
        for rows in (slice(done, done), *(each.rows for each in aligned[len(sure) :])):
            keep[max(rows.start - _MARGIN_FRAMES, 0) : rows.stop + _MARGIN_FRAMES] = True
        keep[:done] = False
        self._scores, self._frames = [scores[keep]], [frames[keep]]

    def _best_path(self, words: Sequence[str], scores: Floats, is_last: bool) -> tuple[TranscriptGraph, Array] | None:
        model, first = self._model, self._next_word
        optional = {a - first: b - first for a, b in self._transcript.optional.items() if 0 <= a - first < len(words)}
        sounds = [self._sounds[word] for word in words]
        graph = transcript_graph(sounds, len(model.manifest.phones), optional, self._with_garbage)
        if not is_last:
            graph = replace(graph, exit=np.zeros_like(graph.exit))
        column, beam = model.states.tied[graph.context].astype(np.int32), _BEAM
        if self._with_garbage:
            scale, own = model.manifest.weights.acoustic_scale, scores.shape[1]
            silence = np.unique(model.states.tied[context_phones(len(model.manifest.phones))[0] == SILENCE])
            garbage = np.maximum(scores.max(axis=1) - _GARBAGE_FRAME_COST / scale, scores[:, silence].max(axis=1))
            costs = np.array([0, _BETWEEN_SENTENCES_COST, _WITHIN_SENTENCE_COST], np.float32) / scale
            scores, beam = np.hstack([scores, garbage[:, None] - costs]), _GARBAGE_BEAM_COST / scale
            edges = self._transcript.sentence_starts | {0, len(self._transcript.words)}
            column[graph.garbage] = own
            column[graph.garbage - 1] = [own + 1 if first + n in edges else own + 2 for n in range(len(words) + 1)]
            # A path may not start in the garbage state, where it would not have paid for entering.
            graph.entry[graph.garbage] = -np.inf
        found = graph.align(scores, column, beam)
        return (graph, found[0]) if found else None
