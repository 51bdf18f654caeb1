"""The two ways to run a network: our own kernel for the encoder, and onnxruntime for other graphs and processors."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any, Protocol

import numpy as np

from ..._kernels.encoder import SUPPORTED_ISAS, EncoderKernel, multiply, pack
from ...errors import ConfigError
from ...frontend.filterbank import BANDS, SILENT_ROW
from ...util.arrays import Floats
from ...util.stored import check
from .geometry import ROWS_PER_FRAME, Geometry
from .layout import INPUT_SCALE, INPUT_SHIFT, OVERLAP_ROWS
from .vetting import input_shapes, stored_tensors
from .weights import packed_matrices

_log = logging.getLogger(__name__)

_MOST_INPUTS = 10**7
_LARGEST_BATCH = 8
_HEADS = ("states", "phones", "attributes", "bottleneck")
"""Only labels and style need more than the first."""
_CACHE = "memory_"
"""An input with this prefix starts as zeros, and is then fed the output named `next_` and its name."""
_PAST_ROWS_WITHOUT_CACHE = 192


@dataclass(eq=False)
class NetworkState:
    """One stream's KV cache and speaker adapter. Both arrays are flat."""

    cache: Floats
    adapter: Floats


class Backend(Protocol):
    geometry: Geometry
    adapter_shape: tuple[int, ...]
    cache_size: int
    hook: object | None
    """Lets a kernel call `score` without the GIL."""

    def score(self, states: Sequence[NetworkState], blocks: Sequence[Floats]) -> None:
        """Fill in each block's scores from its features, and update its state. A state may come more than once.

        A stream's scores must not depend on the others in its batch.
        """


@cache
def best_isa() -> str | None:
    """The widest instructions that this processor has, and that compute exactly what the plain kernel does."""
    if not SUPPORTED_ISAS:
        return None
    random = np.arange(96 * 45, dtype=np.uint32) * np.uint32(2654435761) >> 24
    weights, rows = pack(random[: 96 * 40].astype(np.uint8).reshape(96, 40)), random[96 * 40 :].reshape(5, 96)
    given = (rows.astype(np.float32) - 128) ** 3
    for isa in reversed(SUPPORTED_ISAS[1:]):
        if np.array_equal(multiply(isa, given, weights, 40), multiply("plain", given, weights, 40)):
            return isa
        _log.warning("The %s kernel fails its self-check on this processor, so it is not used.", isa)
    return None


class NativeBackend:
    def __init__(self, graph: bytes, isa: str | None = None) -> None:
        """Raises KeyError or ValueError for a graph or processor that the kernel does not fit."""
        isa, tensors, (rows, _) = isa or best_isa(), stored_tensors(graph), input_shapes(graph)["rows"]
        if isa is None or "layers.0.sink_key" not in tensors:
            raise ValueError("the kernel does not fit this processor or network")
        matrices = packed_matrices(graph, tensors)
        self._kernel = kernel = EncoderKernel(tensors, matrices, rows, BANDS, INPUT_SCALE, INPUT_SHIFT, isa)
        past_chunks = kernel.past_frames // (rows // 4)
        self.geometry = Geometry(rows - OVERLAP_ROWS, OVERLAP_ROWS, past_chunks, kernel.head_widths)
        self.adapter_shape: tuple[int, ...] = (2 * (kernel.depth + 1), kernel.width)
        self.cache_size = kernel.cache_size
        self.hook: object | None = kernel.hook

    def score(self, states: Sequence[NetworkState], blocks: Sequence[Floats]) -> None:
        self._kernel.score([state.cache for state in states], [state.adapter for state in states], blocks)


class OnnxBackend:
    hook: object | None = None

    def __init__(self, graph: bytes) -> None:
        import onnxruntime  # Where it is not needed, that saves 40 MB.

        options = onnxruntime.SessionOptions()
        # A chunk is too small to share out; streams run side by side instead.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        # Before 1.22 this optimizer gives two nodes one name, and the graph is then refused.
        faulty = ["GatherSliceToSplitFusion"]
        self._session = onnxruntime.InferenceSession(
            graph, options, ["CPUExecutionProvider"], disabled_optimizers=faulty
        )
        shapes = input_shapes(graph)
        check(sum(map(prod, shapes.values())) < _MOST_INPUTS, "its inputs")
        self._caches: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.adapter_shape, self.cache_size = shapes["adapter"], 0
        for name in (name for name in shapes if name.startswith(_CACHE)):
            self._caches[name] = slice(self.cache_size, self.cache_size + prod(shapes[name])), shapes[name]
            self.cache_size += prod(shapes[name])
        self._heads = _HEADS if "phones" in {output.name for output in self._session.get_outputs()} else _HEADS[:1]
        self._outputs = [*self._heads, *(f"next_{name}" for name in self._caches)]
        self.geometry = self._try_out(shapes)

    def _try_out(self, shapes: dict[str, tuple[int, ...]]) -> Geometry:
        inputs = {name: np.full((1, *shape), SILENT_ROW * (name == "rows"), "f") for name, shape in shapes.items()}
        found = [output.shape[1:] for output in self._session.run(self._heads, inputs)]
        rows, widths = found[0][0] * ROWS_PER_FRAME, [width for _, width in found] + [0] * 3
        past_rows = 4 * shapes[f"{_CACHE}filled"][-1] if f"{_CACHE}filled" in shapes else _PAST_ROWS_WITHOUT_CACHE
        heads = widths[0], widths[1], widths[2], widths[3]
        geometry = Geometry(rows, shapes["rows"][0] - rows, past_rows // rows, heads)
        fits = [shapes["rows"], *found] == [shape for _, shape in geometry.parts[: 1 + len(found)]]
        check(fits and geometry.overlap_rows >= 0, "its outputs")
        return geometry

    def score(self, states: Sequence[NetworkState], blocks: Sequence[Floats]) -> None:
        waiting = list(zip(states, blocks, strict=True))
        while waiting:
            batch: dict[NetworkState, Floats] = {}
            later = []
            for state, block in waiting:
                if state in batch or len(batch) == _LARGEST_BATCH:
                    later.append((state, block))
                else:
                    batch[state] = block
            self._run(batch)
            waiting = later

    def _run(self, batch: dict[NetworkState, Floats]) -> None:
        def joined(parts: list[Floats], shape: tuple[int, ...]) -> Floats:
            return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(-1, *shape)

        (features, shape), *heads = self.geometry.parts
        inputs: dict[str, Any] = {
            name: joined([state.cache[span] for state in batch], size) for name, (span, size) in self._caches.items()
        }
        inputs["rows"] = joined([block[features] for block in batch.values()], shape)
        inputs["adapter"] = joined([state.adapter for state in batch], self.adapter_shape)
        outputs = self._session.run(self._outputs, inputs)
        for index, (state, block) in enumerate(batch.items()):
            for (span, _), output in zip(heads, outputs[: len(self._heads)], strict=False):
                block[span] = output[index].ravel()
            for (span, _), output in zip(self._caches.values(), outputs[len(self._heads) :], strict=True):
                state.cache[span] = output[index].ravel()


def choose_backend(graph: bytes) -> Backend:
    """The fastest, or the one that $STREAMREC_BACKEND names."""
    wanted, choices = os.environ.get("STREAMREC_BACKEND") or None, ("onnxruntime", *SUPPORTED_ISAS)
    if wanted and wanted not in choices:
        raise ConfigError(f"STREAMREC_BACKEND is {wanted[:40]!r}. Unset it, or use one of: {', '.join(choices)}.")
    if wanted != "onnxruntime":
        with suppress(KeyError, ValueError):
            return NativeBackend(graph, wanted)
    return OnnxBackend(graph)
