"""Gaussian HMMs, which make the first frame labels: flat start, LDA, VTLN and alignment."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from ...contracts.timeline import FRAME_SECONDS
from ...errors import CorpusError
from ...hybrid.search.transcript import TranscriptGraph
from ...util.arrays import Floats, Ints
from ..data.speech import alignment_cost
from ..data.store import Recording
from .cepstra import delta_projection, lda_projection, normalized_cepstra, spliced
from .gaussians import Mixtures
from .tree import monophone_states

_log = logging.getLogger(__name__)

_BEAMS = (150.0, 600.0)
_WARPS = (1.0, 0.96, 1.04, 0.92, 1.08, 0.88, 1.12)
_WARP_FRAMES = 500
NOTHING_FITS = "No recording fits its transcript. Check that the texts belong to the audio."


@dataclass
class Utterance:
    recording: Recording
    cepstra: Floats
    graph: TranscriptGraph
    path: Ints | None = None
    """The graph's state at each 20 ms, once aligned. Stays None when the words do not fit the audio."""

    @property
    def contexts(self) -> Ints:
        contexts: Ints = self.graph.context[self.path]
        return contexts


def aligned_ones(utterances: Sequence[Utterance]) -> list[Utterance]:
    if aligned := [utterance for utterance in utterances if utterance.path is not None]:
        return aligned
    raise CorpusError(NOTHING_FITS)


def _spread_evenly(utterance: Utterance) -> None:
    """The flat start: the transcript's states share the frames with speech equally."""
    energy = utterance.cepstra[: len(utterance.cepstra) // 2 * 2 : 2, 0]
    loud = np.flatnonzero(energy >= min(np.median(energy) / 2 + energy.mean() / 2, energy.max()))
    spoken, length = np.flatnonzero(utterance.graph.word >= 0), loud[-1] + 1 - loud[0]
    utterance.path = np.zeros(len(energy), np.int32)
    utterance.path[loud[0] : loud[-1] + 1] = spoken[np.arange(length) * len(spoken) // length]


class Hmm:
    """The current features, state tying and mixtures."""

    def __init__(self, phones: int, pool: Executor) -> None:
        self.table = monophone_states(phones)
        self.warps: dict[str, float] = {}
        self._projection, self._pool = delta_projection(), pool

    @property
    def states(self) -> int:
        return int(self.table.max()) + 1

    def features(self, cepstra: Floats) -> Floats:
        return spliced(cepstra) @ self._projection

    def scores(self, cepstra: Floats) -> Floats:
        return self._mixtures.scores(self.features(cepstra), np.arange(self.states))

    def labelled_frames(self, utterances: Sequence[Utterance]) -> tuple[Floats, Ints]:
        """The features of those that are aligned, and the flat context of each frame."""
        aligned = aligned_ones(utterances)
        frames = np.concatenate(list(self._pool.map(self.features, (utterance.cepstra for utterance in aligned))))
        return frames, np.concatenate([utterance.contexts for utterance in aligned])

    def flat_start(self, utterances: Sequence[Utterance], hours: float) -> None:
        # An even spread is nearest the truth where a recording is short and full of speech.
        easiest = sorted(utterances, key=lambda u: len(u.cepstra) * (len(u.cepstra) / len(u.graph.context)) ** 2)
        seconds = np.cumsum([len(utterance.cepstra) // 2 for utterance in easiest]) * FRAME_SECONDS
        easiest = easiest[: int(np.searchsorted(seconds, hours * 3600)) + 1]
        for utterance in easiest:
            _spread_evenly(utterance)
        self.train(easiest, (1, 1, 1, 1, 1, 1, 2, 2, 4, 4))

    def train(self, utterances: Sequence[Utterance], sizes: Sequence[int]) -> None:
        """Fit mixtures of each size in turn, and align again with them."""
        for components in sizes:
            self.fit(utterances, components)
            self.align(utterances)

    def fit(self, utterances: Sequence[Utterance], components: int) -> None:
        frames, contexts = self.labelled_frames(utterances)
        self._mixtures = Mixtures(frames, self.table[contexts], self.states, components, self._pool)

    def fit_lda(self, utterances: Sequence[Utterance]) -> None:
        """The mixtures must be fitted again after it."""
        labelled = ((spliced(u.cepstra), self.table[u.contexts]) for u in aligned_ones(utterances))
        self._projection = lda_projection(labelled, self.states)

    def fit_warps(self, utterances: Sequence[Utterance]) -> None:
        """VTLN: give each speaker the warp under which their alignments are likeliest."""
        by_speaker = defaultdict(list)
        for utterance in utterances:
            by_speaker[utterance.recording.speaker].append(utterance)
        if len(by_speaker) > 1:
            self.warps = dict(zip(by_speaker, self._pool.map(self._warp_one, by_speaker.values()), strict=True))

    def _warp_one(self, utterances: Sequence[Utterance]) -> float:
        aligned = [utterance for utterance in utterances if utterance.path is not None]
        frames = np.cumsum([len(utterance.contexts) for utterance in aligned])
        chosen = aligned[: int(np.searchsorted(frames, _WARP_FRAMES)) + 1]
        heard = [(utterance.recording.wave(), self.table[utterance.contexts]) for utterance in chosen]

        def likelihood(warp: float) -> float:
            scores = ((self.scores(normalized_cepstra(wave, warp)), states) for wave, states in heard)
            return sum(float(rows[states > 0, states[states > 0]].sum()) for rows, states in scores)

        if (best := max(_WARPS, key=likelihood)) != 1:
            for utterance in utterances:
                utterance.cepstra = normalized_cepstra(utterance.recording.wave(), best)
        return best

    def align(self, utterances: Sequence[Utterance]) -> None:
        fits = [fit for fit in self._pool.map(self.align_one, utterances) if fit is not None]
        _log.debug("Aligned %d of %d recordings, log density %.2f", len(fits), len(utterances), np.mean(fits or [0]))

    def align_one(self, utterance: Utterance) -> float | None:
        states, column = np.unique(self.table[utterance.graph.context], return_inverse=True)
        scores = self._mixtures.scores(self.features(utterance.cepstra), states)
        utterance.path = None
        for beam in _BEAMS:
            if found := utterance.graph.align(scores, column.astype(np.int32), beam):
                utterance.path = found[0]
                return found[1] / len(scores)
        return None

    def alignment_cost(self, utterance: Utterance) -> float:
        if utterance.path is None:
            return np.inf
        return alignment_cost(self.scores(utterance.cepstra), self.table[utterance.contexts])
