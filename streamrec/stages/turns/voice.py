"""Smart Turn, a small network that hears from the voice whether its speaker has finished."""

import logging
from functools import cache
from pathlib import Path

import numpy as np

from ...frontend.filterbank import HOP, SAMPLE_RATE
from ...frontend.log_mels import log_mels
from ...models.pinned import Pinned
from ...util.arrays import Floats

_log = logging.getLogger(__name__)

_FILE = "pipecat/audio/turn/smart_turn/data/smart-turn-v3.2-cpu.onnx"
TURNS = Pinned(
    "turns", "pipecat-ai", "1.19.0", 13, {_FILE: "2bb026316b14a660486a75b1733cd3fbab8c2fd0314dc9af7be49f8cca967e4f"}
)
SECONDS = 3
"""It was made for 8 s. The last 3 say as much, for a third of the CPU."""
_BANDS, _RANGE = 80, 8


class VoiceModel:
    def __init__(self, path: Path, seconds: int = SECONDS) -> None:
        import onnx
        import onnxruntime

        self._rows, graph = seconds * SAMPLE_RATE // HOP, onnx.load(path)
        for tensor in graph.graph.initializer:
            if tensor.name in ("val_21", "inner.encoder.embed_positions.weight"):  # The count of frames; their places.
                old = onnx.numpy_helper.to_array(tensor)
                new = old[-self._rows // 2 :] if old.ndim == 2 else np.full_like(old, self._rows // 2)
                tensor.CopyFrom(onnx.numpy_helper.from_array(new, tensor.name))
        graph.graph.input[0].type.tensor_type.shape.dim[2].dim_value = self._rows
        del graph.graph.value_info[:]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(graph.SerializeToString(), options, ["CPUExecutionProvider"])

    def probability(self, samples: Floats) -> float:
        """That the turn is over. The samples end a little way into the pause."""
        wave = np.pad(samples, (max(self._rows * HOP - len(samples), 0), 0))[-self._rows * HOP :]
        mels = log_mels((wave - wave.mean()) / np.sqrt(wave.var() + 1e-7), 0, self._rows, _BANDS)
        features = (np.maximum(mels, mels.max() - _RANGE) + 4) / 4
        return float(self._session.run(None, {"input_features": features.T[None]})[0].item())


def voice_model() -> VoiceModel | None:
    """One for all streams. None when it is not on this machine."""
    path = TURNS.path(_FILE)
    return _loaded(path, path.exists() and path.stat().st_mtime_ns)


@cache
def _loaded(path: Path, written: int) -> VoiceModel | None:
    if TURNS.is_installed():
        return VoiceModel(path)
    _log.warning("Turns are judged by their words alone. `streamrec models get turns` adds the voice.")
    return None
