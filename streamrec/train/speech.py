"""The recipe's speech corpora, with the alignments that have been made so far."""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from ..acoustic.listener import score_recording
from ..arrays import Ints
from ..language.lexicon import Pronunciation
from ..language.text import spoken_words
from ..model import Model
from ..search.transcript import transcript_graph
from .batches import Aligned
from .recipe import AudioCorpus
from .store import Recording, hold_out, load_recordings

_UNALIGNED, _UNFIT = 0, -1
_SHORTEST_SAMPLES = 3200
_BEAM = 400.0


def cache_name(path: str) -> str:
    return re.sub(r"[^\w-]", "_", path)


def load_corpus(corpus: AudioCorpus, root: Path, work: Path) -> list[Recording]:
    return load_recordings(root / corpus.path, work / "audio" / cache_name(corpus.path))


class SpeechCorpus:
    def __init__(self, corpus: AudioCorpus, root: Path, work: Path) -> None:
        self.recordings = load_corpus(corpus, root, work)
        self.words = [spoken_words(recording.text or "") for recording in self.recordings]
        self.training, self.held_out = hold_out(self.recordings, corpus.held_out)
        self.contexts: dict[int, Ints | None] = {}
        """By recording: the flat context of each 20 ms, or None when its words did not fit the audio."""
        self._weight, self._file = corpus.weight, work / "alignments" / f"{cache_name(corpus.path)}.npz"
        if self._file.exists():
            with np.load(self._file) as saved:
                lengths, runs = saved["lengths"], np.split(saved["contexts"], np.cumsum(saved["lengths"].clip(0)))
            self.contexts = {
                n: runs[n] if length > 0 else None for n, length in enumerate(lengths) if length != _UNALIGNED
            }

    def unaligned(self) -> list[int]:
        return [
            index
            for index, recording in enumerate(self.recordings)
            if index not in self.contexts and self.words[index] and len(recording.samples) > _SHORTEST_SAMPLES
        ]

    def save(self) -> None:
        lengths = np.full(len(self.recordings), _UNALIGNED)
        runs = [np.zeros(0, np.int32)]
        for index, contexts in sorted(self.contexts.items()):
            lengths[index] = _UNFIT if contexts is None else len(contexts)
            runs += [] if contexts is None else [contexts]
        self._file.parent.mkdir(exist_ok=True)
        unfinished = self._file.with_suffix(".part.npz")
        np.savez(unfinished, lengths=lengths, contexts=np.concatenate(runs))
        unfinished.replace(self._file)

    def aligned(self, table: Ints, held_out: bool) -> Iterator[tuple[Aligned, Ints]]:
        """Recordings with their tied states, and with their contexts."""
        held = {recording.speaker for recording in self.held_out}
        for index, contexts in self.contexts.items():
            if contexts is not None and (self.recordings[index].speaker in held) == held_out:
                yield Aligned(self.recordings[index], table[contexts], self._weight), contexts

    def align_rest(
        self, model: Model, pronounce: Callable[[str], Sequence[Pronunciation]], pool: Executor
    ) -> Iterator[None]:
        """Align with a network whatever has not been tried. Yields after each recording."""

        def align(index: int) -> Ints | None:
            words = [pronounce(word) for word in self.words[index]]
            if not all(words):
                return None
            scores = score_recording(model.network, self.recordings[index].wave())
            graph = transcript_graph(words, len(model.manifest.phones))
            found = graph.align(scores + model.state_bias, model.states.tied[graph.context].astype(np.int32), _BEAM)
            return None if found is None else graph.context[found[0]]

        waiting = self.unaligned()
        for index, contexts in zip(waiting, pool.map(align, waiting), strict=True):
            self.contexts[index] = contexts
            yield
        self.save()
