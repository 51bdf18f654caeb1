"""Resemblyzer's voice encoder (Resemble AI, Apache-2.0): a 3-layer LSTM on mel powers, here as an ONNX graph."""

from math import prod

import numpy as np

from ...frontend.filterbank import HOP, WINDOW, mel_filters
from ...models.pinned import Pinned
from ...util.arrays import Array, Floats

CHECKPOINT = "resemblyzer/pretrained.pt"
VOICES = Pinned(
    name="speakers",
    source="resemblyzer",
    version="0.1.4",
    megabytes=16,
    files={CHECKPOINT: "39373b86598fa3da9fcddee6142382efe09777e8d37dc9c0561f41f0070f134e"},
)

_BANDS, _WIDTH = 40, 256
# Where the tensors lie in the checkpoint. Its checksum fixes that, so nothing has to be unpickled.
_LSTM_WEIGHTS, _LSTM_BIASES, _OUTPUT_WEIGHTS, _OUTPUT_BIAS = 269883, 5676603, 7731, 6699
_HANN = np.hanning(WINDOW + 1)[:-1].astype(np.float32)


def mel_powers(samples: Floats) -> Floats:
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, WINDOW // 2), WINDOW)[::HOP]
    spectra = np.fft.rfft(frames * _HANN)
    powers: Floats = (spectra.real**2 + spectra.imag**2).astype(np.float32) @ mel_filters(1.0, _BANDS, WINDOW).T
    return powers


def _quantized(name: str, weights: Floats) -> dict[str, Array]:
    """To seven bits, with which AVX2's products cannot saturate."""
    scales = np.abs(weights).max(axis=2) / np.float32(63)
    values = np.round(weights / scales[..., None]).astype(np.int8).transpose(0, 2, 1)
    return {name: values, f"{name}_scales": scales, f"{name}_zeros": np.zeros(scales.shape, np.int8)}


def graph() -> bytes:
    """From `mel_powers` to the embedding. The model must be installed."""
    from onnx import TensorProto, helper, numpy_helper

    checkpoint = VOICES.path(CHECKPOINT).read_bytes()

    def read(offset: int, *shape: int) -> Floats:
        return np.frombuffer(checkpoint, "<f4", prod(shape), offset).reshape(shape)

    def gates(offset: int, *shape: int) -> Floats:
        return read(offset, 4, _WIDTH, *shape)[[0, 3, 1, 2]].reshape(1, -1, *shape)  # ONNX orders them otherwise.

    tensors: dict[str, Array] = {
        "one": np.array([1]),
        "w": read(_OUTPUT_WEIGHTS, _WIDTH, _WIDTH).T,
        "b": read(_OUTPUT_BIAS, _WIDTH),
    }
    nodes, offset = [helper.make_node("Unsqueeze", ["mels", "one"], ["x0"])], _LSTM_WEIGHTS
    for n in range(3):
        for name, inputs in (f"w{n}", _WIDTH if n else _BANDS), (f"r{n}", _WIDTH):
            tensors[name] = gates(offset, inputs)
            offset += tensors[name].nbytes
        tensors[f"b{n}"] = np.hstack([gates(_LSTM_BIASES + 16 * _WIDTH * (2 * n + part)) for part in (0, 1)])
        names, kind, domain = [f"{name}{n}" for name in "xwrb"], "LSTM", None
        if n:  # Integers halve the time. The first layer's mel powers have too wide a range for them.
            names, kind, domain = [*names, "", "", "", ""], "DynamicQuantizeLSTM", "com.microsoft"
            for name in f"w{n}", f"r{n}":
                tensors |= (quantized := _quantized(name, tensors[name]))
                names += list(quantized)[1:]
        nodes.append(helper.make_node(kind, names, [f"y{n}", f"last{n}"], domain=domain, hidden_size=_WIDTH))
        nodes.append(helper.make_node("Squeeze", [f"y{n}", "one"], [f"x{n + 1}"]))
    nodes += [
        helper.make_node("MatMul", ["last2", "w"], ["product"]),
        helper.make_node("Add", ["product", "b"], ["sum"]),
        helper.make_node("Relu", ["sum"], ["embedding"]),
    ]
    whole = helper.make_graph(
        nodes,
        "resemblyzer",
        [helper.make_tensor_value_info("mels", TensorProto.FLOAT, ["frames", _BANDS])],
        [helper.make_tensor_value_info("embedding", TensorProto.FLOAT, [1, 1, _WIDTH])],
        [numpy_helper.from_array(tensor, name) for name, tensor in tensors.items()],
    )
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
    return bytes(helper.make_model(whole, ir_version=8, opset_imports=versions).SerializeToString())
