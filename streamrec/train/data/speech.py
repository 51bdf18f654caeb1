"""The recipe's speech corpora: the clips that can be used, and the alignments that have been made so far."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.pipeline import score_recording
from ...hybrid.model import Model
from ...text.writing import base_language, writing_of
from ...util.arrays import Array, Floats, Ints
from ...util.stored import replacing
from ..recipe import AudioCorpus
from .batches import Aligned
from .languages import guess_language
from .store import Decoded, Recording, Skipped, hold_out
from .units import Units, graph_of

_log = logging.getLogger(__name__)

_UNALIGNED, _MISMATCHED = 0, -1
_SHORTEST_SAMPLES = 3200
_MOST_LETTERS_A_SECOND = 35
_BEAM = 400.0


def cache_name(path: str) -> str:
    return re.sub(r"[^\w-]", "_", path)[-120:]


@dataclass(eq=False, slots=True)
class Sentence:
    recording: Recording
    words: list[str]
    language: str
    is_held_out: bool
    contexts: Ints | None = None
    """The flat context of each 20 ms, once aligned."""
    is_mismatched: bool = False

    def accept(self, contexts: Ints) -> None:
        self.contexts, self.is_mismatched = contexts, False

    def skipped(self, reason: str) -> Skipped:
        return Skipped.of(self.recording.audio, self.recording.listed_at, reason)

    def reject(self) -> None:
        self.contexts, self.is_mismatched = None, True


def _flaw(sentence: Sentence) -> str | None:
    letters = "".join(sentence.words)
    if not letters:
        return "it has no text"
    if len(sentence.recording) <= _SHORTEST_SAMPLES:
        return "it is too short"
    if any(map(str.isdigit, letters)):
        return "its digits cannot be spelled out; write them as words, or give --language"
    if len(letters) > _MOST_LETTERS_A_SECOND * len(sentence.recording) / SAMPLE_RATE:
        return "its text is too long for its audio"
    return None


class SpeechCorpus:
    def __init__(self, corpus: AudioCorpus, decoded: Decoded, alignments: Path) -> None:
        self.path, self.digest = corpus.path, decoded.digest
        self._weight, self._file = corpus.weight, alignments / f"{cache_name(corpus.path)}.npz"
        self._unusable, self.sentences = list(decoded.skipped), list[Sentence]()
        held = set(hold_out(decoded.recordings, corpus.held_out)[1])
        untagged = [recording.text or "" for recording in decoded.recordings if not recording.language]
        guessed = guess_language(untagged) if untagged and not corpus.language else ""
        for recording in decoded.recordings:
            language = base_language(corpus.language or recording.language or guessed)
            words = writing_of([language]).words(recording.text or "")
            self.sentences.append(Sentence(recording, words, language, recording in held))
        self.drop(_flaw)

    def drop(self, flaw: Callable[[Sentence], str | None]) -> None:
        flaws = [(sentence, flaw(sentence)) for sentence in self.sentences]
        self._unusable += [sentence.skipped(reason) for sentence, reason in flaws if reason]
        self.sentences = [sentence for sentence, reason in flaws if not reason]

    @property
    def skipped(self) -> list[Skipped]:
        mismatched = (sentence for sentence in self.sentences if sentence.is_mismatched)
        return self._unusable + [each.skipped("its text does not match its audio") for each in mismatched]

    @property
    def languages(self) -> Counter[str]:
        return Counter(sentence.language for sentence in self.sentences)

    def usable(self, held_out: bool) -> list[Sentence]:
        return [each for each in self.sentences if each.is_held_out == held_out and not each.is_mismatched]

    def load(self) -> None:
        if self._file.exists():
            with np.load(self._file) as saved:
                lengths, runs = saved["lengths"], np.split(saved["contexts"], np.cumsum(saved["lengths"].clip(0)))
            for sentence, length, run in zip(self.sentences, lengths, runs, strict=False):
                sentence.contexts, sentence.is_mismatched = run if length > 0 else None, length == _MISMATCHED

    def save(self) -> None:
        runs = [np.zeros(_UNALIGNED, np.int32) if each.contexts is None else each.contexts for each in self.sentences]
        lengths = [_MISMATCHED if each.is_mismatched else len(n) for each, n in zip(self.sentences, runs, strict=True)]
        with replacing(self._file) as file:
            np.savez(file, lengths=np.array(lengths, int), contexts=np.concatenate([np.zeros(0, np.int32), *runs]))

    def aligned(self, table: Ints, held_out: bool) -> Iterator[tuple[Aligned, Ints]]:
        """Recordings with their tied states, and with their contexts."""
        for sentence in self.usable(held_out):
            if sentence.contexts is not None:
                yield Aligned(sentence.recording, table[sentence.contexts], self._weight), sentence.contexts


def align_with_network(sentences: Sequence[Sentence], model: Model, units: Units, pool: Executor) -> Iterator[None]:
    """Yields after each recording."""

    def align(sentence: Sentence) -> float:
        if not all(map(units.pronounce, sentence.words)):
            return np.inf
        scores = score_recording(model.network, sentence.recording.wave()) + model.state_bias
        graph = graph_of(units, sentence.words, sentence.language)
        states = model.states.tied[graph.context].astype(np.int32)
        if not (found := graph.align(scores, states, _BEAM)):
            return np.inf
        sentence.accept(graph.context[found[0]])
        return alignment_cost(scores, states[found[0]])

    costs = []
    for value in pool.map(align, sentences):
        costs.append(value)
        yield
    limit = cost_limit(costs, least=2.5)
    for sentence, value in zip(sentences, costs, strict=True):
        if value > limit:
            sentence.reject()


def alignment_cost(scores: Floats, states: Array) -> float:
    """How much worse the aligned states score than the best ones, for each frame that either takes for speech."""
    speech = (states > 0) | (scores.argmax(axis=1) > 0)
    return float((scores.max(axis=1) - scores[np.arange(len(states)), states])[speech].mean())


def cost_limit(costs: Sequence[float], least: float) -> float:
    """The cost above which a transcript counts as wrong. `least` is its floor, for a very clean corpus."""
    finite = np.array([value for value in costs if value < np.inf] or [0.0])
    middle = np.median(finite)
    return float(max(middle + 7 * np.median(np.abs(finite - middle)), 2 * middle, least))
