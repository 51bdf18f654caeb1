"""The hybrid's acoustic model: it states its geometry, makes a stream's state, and scores chunks."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...errors import ConfigError
from ...frontend.filterbank import SILENT_ROW
from ...text.lexicon import phones as phone_set
from ...util.arrays import Floats
from ...util.stored import check, damaged
from .backends import Backend, NetworkState, choose_backend
from .geometry import ATTRIBUTES, BOTTLENECK, FEATURES, PHONES, ROWS_PER_FRAME, STATES, Geometry
from .layout import DELAY_FRAMES, SCORES_PER_FRAME
from .vetting import vet_graph

_NOT_SILENCE = -30.0


class Scores:
    """The network's outputs for one chunk, or of its frames from `first` to `end`."""

    __slots__ = ("_block", "_end", "_geometry", "first", "is_gated", "is_scored", "states")

    def __init__(
        self, geometry: Geometry, block: Floats, is_scored: bool = True, first: int = 0, end: int | None = None
    ) -> None:
        self._geometry, self._block, self.first, self._end = geometry, block, first, end
        self.is_scored = is_scored
        """False for a chunk that was taken as silence without the network's scores."""
        self.is_gated = False
        """True when silence has been favoured in `states`. Another model must not undo that."""
        self.states: Floats = self._part(STATES)[first:end]
        """Log posteriors, a row for each 20 ms."""

    @property
    def phones(self) -> Floats:
        """Log posteriors, a row for each 10 ms."""
        return self._part(PHONES)[ROWS_PER_FRAME * self.first :][: ROWS_PER_FRAME * len(self.states)]

    @property
    def attributes(self) -> Floats:
        """Logits, a row for each 20 ms."""
        return self._part(ATTRIBUTES)[self.first : self._end]

    @property
    def bottleneck(self) -> Floats:
        """The layer before the state scores."""
        return self._part(BOTTLENECK)[self.first : self._end]

    @property
    def features(self) -> Floats:
        """All the filterbank rows that the network was given."""
        return self._part(FEATURES)

    def between(self, first: int, end: int) -> "Scores":
        end = self.first + min(end, len(self.states))
        return Scores(self._geometry, self._block, self.is_scored, self.first + first, end)

    def _part(self, index: int) -> Floats:
        span, shape = self._geometry.parts[index]
        return self._block[span].reshape(shape)


class Network:
    """Shared by all streams of a model."""

    def __init__(
        self,
        path: Path,
        states: int,
        phones: int,
        delay_frames: int = DELAY_FRAMES,
        backend: Callable[[bytes], Backend] = choose_backend,
        ancestors: tuple[str, ...] = (),
    ) -> None:
        """`delay_frames` are of 40 ms, as in the manifest."""
        self.path, self.states, self.ancestors = path, states, ancestors
        try:
            vet_graph(graph := path.read_bytes())
            self.backend = backend(graph)
            self.geometry = replace(self.backend.geometry, delay_frames=delay_frames * SCORES_PER_FRAME)
            widths, self.adapter_shape = self.geometry.head_widths, self.backend.adapter_shape
            check(widths[:3] in ((states, phones, len(phone_set.ATTRIBUTES)), (states, 0, 0)), "its outputs")
            self.bottleneck = widths[3]
            # With an empty KV cache, a word that begins at once is often taken for noise. So silence comes first.
            self._initial = NetworkState(
                np.zeros(self.backend.cache_size, "f"), np.zeros(self.adapter_shape, "f").ravel()
            )
            self.backend.score([self._initial], [np.full(self.geometry.block_size, SILENT_ROW, np.float32)])
        except ConfigError:
            raise
        except Exception as cause:  # onnxruntime's errors share no narrower base.
            raise damaged(path, getattr(cause, "strerror", None) or cause) from cause
        self.silence = Scores(self.geometry, np.zeros(self.geometry.block_size, np.float32), is_scored=False)
        """Stands for every chunk that the network does not score."""
        self.silence.states[:, 1:] = self.silence.phones[:, 1:] = _NOT_SILENCE
        self.silence.states.flags.writeable = False

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.path.read_bytes()).hexdigest()[:16]

    def new_state(self, adapter: Floats | None = None) -> NetworkState:
        own = self._initial.adapter if adapter is None else np.ascontiguousarray(adapter, np.float32).ravel()
        return NetworkState(self._initial.cache.copy(), own)

    def score(self, states: Sequence[NetworkState], features: Sequence[Floats]) -> list[Scores]:
        """One chunk for each state, which is updated. A state that is listed again gets the chunks in their order."""
        blocks = [np.empty(self.geometry.block_size, np.float32) for _ in features]
        for block, rows in zip(blocks, features, strict=True):
            block[self.geometry.parts[FEATURES][0]] = rows.ravel()
        self.backend.score(states, blocks)
        return [Scores(self.geometry, block) for block in blocks]


class Rescorer:
    """Scores a run of chunks again, with another adapter."""

    def __init__(self, network: Network, adapter: Floats) -> None:
        self._network, self._state, self._is_warm = network, network.new_state(adapter), False

    def rescore(self, blocks: Sequence[Scores]) -> list[Scores]:
        features = [block.features for block in blocks if block.is_scored]
        again, found = iter(self._network.score([self._state] * len(features), features)), []
        for block in blocks:
            if block.is_scored:
                scores = next(again).between(block.first, block.first + len(block.states))
                # A chunk's first scores describe the rows before it, which a run from mid-stream lacks.
                was_warm, self._is_warm = self._is_warm or block.first > 0, True
                block = scores if was_warm and not block.is_gated else block
            found.append(block)
        return found


def silence_scores(frames: int, states: int, others: float) -> Floats:
    scores = np.full((frames, states), others, np.float32)
    scores[:, :1] = 0
    return scores
