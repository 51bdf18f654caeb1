"""From transcripts alone to tied states and frame labels: flat start, LDA, context tree, alignment."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..acoustic.context import FRAME_SECONDS
from ..arrays import Array, Floats, Ints
from ..errors import CorpusError
from ..frontend.filterbank import BANDS, log_mel
from ..search.transcript import TranscriptGraph
from .gaussians import Mixtures
from .tree import monophone_states, tie_states

_log = logging.getLogger(__name__)

_CEPSTRA = 13
_SPLICE = 10
_LDA_SIZE = 40
_BEAMS = (150.0, 600.0)
_DCT = np.cos(np.pi / BANDS * np.outer(np.arange(BANDS) + 0.5, np.arange(_CEPSTRA))).astype(np.float32)


@dataclass
class Utterance:
    cepstra: Floats
    graph: TranscriptGraph
    contexts: Ints | None = None
    """The flat context of each 20 ms frame, once aligned. Stays None when the words do not fit the audio."""


def normalized_cepstra(wave: Floats) -> Floats:
    rows = log_mel(wave)
    # The running level would blur the energy, which is the flat start's best hint of where speech is.
    power = np.square(wave[: len(rows) * 160]).reshape(len(rows), -1).mean(axis=1)
    cepstra = rows @ _DCT
    cepstra[:, 0] = np.log(np.convolve(power, [0.25, 0.5, 0.25], "same") + 1e-5 * power.max() + 1e-12)
    result: Floats = (cepstra - cepstra.mean(axis=0)) / (cepstra.std(axis=0) + 1e-6)
    return result


def _spliced(cepstra: Floats) -> Floats:
    """The 100 ms around each 20 ms frame."""
    rows = 2 * np.arange(len(cepstra) // 2)[:, None] + np.arange(_SPLICE) - (_SPLICE // 2 - 1)
    return cepstra.take(rows, axis=0, mode="clip").reshape(len(rows), -1)


def _delta_projection() -> Floats:
    """Cepstra with their slope and curvature."""
    shapes = [[0, 0, 0, 0, 2, 2, 0, 0, 0, 0], [0, 0, -2, -2, -1, 1, 2, 2, 0, 0], [0, 2, 2, 0, -4, -4, 0, 2, 2, 0]]
    return np.kron(np.array(shapes).T / 4, np.eye(_CEPSTRA)).astype(np.float32)


def _sums_by_label(labels: Array, frames: Array, size: int) -> Array:
    return np.stack([np.bincount(labels, column, size) for column in frames.T], axis=1)


def _lda_projection(frames: Floats, labels: Array) -> Floats:
    counts = np.maximum(np.bincount(labels), 1)[:, None]
    sums = _sums_by_label(labels, frames, len(counts))
    between = sums.T @ (sums / counts) / len(frames)
    within = frames.T @ frames / len(frames) - between + 1e-4 * np.eye(frames.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(within))
    _, directions = np.linalg.eigh(whitening @ between @ whitening.T)
    projection: Floats = (whitening.T @ directions[:, -_LDA_SIZE:]).astype(np.float32)
    return projection


def _spread_evenly(utterance: Utterance) -> None:
    """The flat start: the words' states share the loud stretch equally."""
    energy = utterance.cepstra[: len(utterance.cepstra) // 2 * 2 : 2, 0]
    graph = utterance.graph
    loud = np.flatnonzero(energy >= np.median(energy) / 2 + energy.mean() / 2)
    spoken = graph.context[graph.word >= 0]
    length = loud[-1] + 1 - loud[0]
    utterance.contexts = np.full(len(energy), graph.context[0], np.int32)
    utterance.contexts[loud[0] : loud[-1] + 1] = spoken[np.arange(length) * len(spoken) // length]


def _first_hours(utterances: Sequence[Utterance], hours: float) -> Sequence[Utterance]:
    frames = np.cumsum([len(utterance.cepstra) // 2 for utterance in utterances])
    return utterances[: int(np.searchsorted(frames * FRAME_SECONDS, hours * 3600)) + 1]


class _Hmm:
    """The current features, state tying and mixtures."""

    def __init__(self, phones: int, pool: ThreadPoolExecutor) -> None:
        self.table = monophone_states(phones)
        self.projection = _delta_projection()
        self._pool = pool

    def features(self, utterance: Utterance) -> Floats:
        return _spliced(utterance.cepstra) @ self.projection

    def fit(self, utterances: Sequence[Utterance], components: int) -> None:
        frames, contexts = _labelled_frames(utterances, self.features)
        self._mixtures = Mixtures(frames, self.table[contexts], int(self.table.max()) + 1, components)

    def align(self, utterances: Sequence[Utterance]) -> None:
        fits = [fit for fit in self._pool.map(self._align_one, utterances) if fit is not None]
        _log.info("Aligned %d of %d recordings, log density %.2f", len(fits), len(utterances), np.mean(fits or [0]))

    def _align_one(self, utterance: Utterance) -> float | None:
        states, column = np.unique(self.table[utterance.graph.context], return_inverse=True)
        scores = self._mixtures.scores(self.features(utterance), states)
        utterance.contexts = None
        for beam in _BEAMS:
            if found := utterance.graph.align(scores, column.astype(np.int32), beam):
                utterance.contexts = utterance.graph.context[found[0]]
                return found[1] / len(scores)
        return None


def _labelled_frames(utterances: Sequence[Utterance], features: Callable[[Utterance], Floats]) -> tuple[Floats, Ints]:
    aligned = [(features(u), u.contexts) for u in utterances if u.contexts is not None]
    if not aligned:
        raise CorpusError("No recording fits its transcript. Check that the texts belong to the audio.")
    return np.concatenate([frames for frames, _ in aligned]), np.concatenate([labels for _, labels in aligned])


def train_hmm(
    utterances: Sequence[Utterance], phones: int, classes: Sequence[Sequence[int]], states: int, workers: int
) -> Ints:
    """Align every utterance in place, and return the tied state of each flat context."""
    shuffled = [utterances[i] for i in np.random.default_rng(0).permutation(len(utterances))]
    # An even spread is nearest the truth where a recording is short and full of speech.
    easiest = sorted(shuffled, key=lambda u: len(u.cepstra) * (len(u.cepstra) / len(u.graph.context)) ** 2)
    seed, sample = _first_hours(easiest, 2), _first_hours(shuffled, 8)
    with ThreadPoolExecutor(workers) as pool:
        hmm = _Hmm(phones, pool)
        for utterance in seed:
            _spread_evenly(utterance)
        for components in (1, 1, 1, 1, 2, 2, 4, 4, 8):
            hmm.fit(seed, components)
            hmm.align(seed)
        hmm.align(sample)
        for tied_states in (states // 3, states):
            spliced, contexts = _labelled_frames(_first_hours(sample, 4), lambda u: _spliced(u.cepstra))
            hmm.projection = _lda_projection(spliced, hmm.table[contexts])
            frames, contexts = _labelled_frames(sample, hmm.features)
            moments = _sums_by_label(
                contexts, np.c_[np.ones(len(frames), np.float32), frames, frames**2], len(hmm.table)
            )
            hmm.table = tie_states(moments, phones, classes, tied_states)
            for components in (4, 8):
                hmm.fit(sample, components)
                hmm.align(sample)
        hmm.fit(sample, 16)
        hmm.align(utterances)
    return hmm.table
