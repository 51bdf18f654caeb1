"""The back end for any processor: onnxruntime does the int8 products, and numpy the rest."""

from collections.abc import Sequence

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

from ..util.arrays import Array, Floats
from .backend import AudioCache, TokenBatch, mapped_zeros
from .weights import PANEL, Weights

_QUERIES_AT_ONCE = 256
_ZERO = 128


class _Linear:
    """Both factors are unsigned bytes, because products of unsigned by signed ones can saturate on x86."""

    def __init__(self, tensors: dict[str, Array], name: str) -> None:
        panels = tensors[f"{name}.levels"]
        weights = panels.transpose(1, 3, 0, 2).reshape(2 * panels.shape[1], len(panels) * PANEL).view(np.uint8) ^ _ZERO
        self._scales, self._bias, self._inputs = tensors[f"{name}.scales"], tensors[f"{name}.bias"], len(weights)
        graph = helper.make_graph(
            [helper.make_node("MatMulInteger", ["x", "weights", "zero", "zero"], ["y"])],
            name,
            [helper.make_tensor_value_info("x", TensorProto.UINT8, ["rows", len(weights)])],
            [helper.make_tensor_value_info("y", TensorProto.INT32, ["rows", weights.shape[1]])],
            [numpy_helper.from_array(weights, "weights"), numpy_helper.from_array(np.array(_ZERO, np.uint8), "zero")],
        )
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena, options.log_severity_level = False, 4
        model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
        self._session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        self._session._model_bytes = None  # Or each matrix is kept twice.

    def __call__(self, x: Floats) -> Floats:
        steps = np.abs(x).max(axis=1, keepdims=True, initial=1e-20) / np.float32(127)
        quantized = np.full((len(x), self._inputs), _ZERO, np.uint8)
        quantized[:, : x.shape[1]] = x / steps + np.float32(_ZERO + 0.5)
        y: Floats = self._session.run(None, {"x": quantized})[0].astype(np.float32)
        y *= steps
        y *= self._scales
        y += self._bias
        return y


def _gelu(x: Floats) -> Floats:
    square = np.minimum(x * x, 50)
    y: Floats = x * (0.5 + 0.5 * np.tanh(x * (0.7975079 + square * (0.037005646 - square * 0.000351517))))
    return y


def _by_head(x: Floats, heads: int) -> Floats:
    return x.reshape(len(x), heads, -1).swapaxes(0, 1)


def _attend(queries: Floats, keys: Floats, values: Floats, bias: Floats, heads: int) -> tuple[Floats, Floats]:
    """The attended values, and the probabilities by head, query and key."""
    scale = np.float32((queries.shape[1] // heads) ** -0.5)
    odds = _by_head(queries * scale, heads) @ _by_head(keys, heads).swapaxes(1, 2)
    odds += bias
    odds -= odds.max(axis=2, keepdims=True)
    np.exp(np.maximum(odds, -50, out=odds), out=odds)
    odds /= odds.sum(axis=2, keepdims=True)
    return (odds @ _by_head(values, heads)).swapaxes(0, 1).reshape(queries.shape), odds


class PortableBackend:
    def __init__(self, weights: Weights) -> None:
        self._spec, self._tensors = weights.spec, weights.tensors
        names = (name.removesuffix(".levels") for name in self._tensors if name.endswith(".levels"))
        self._linears = {name: _Linear(self._tensors, name) for name in names if name != "embeddings"}

    def new_cache(self, most_frames: int) -> AudioCache:
        spec, padding = self._spec, self._tensors.get("padding")
        cache = AudioCache(0 if padding is None else padding.shape[2], most_frames)
        shape = spec.encoder_layers + spec.decoder_layers, 2, len(cache.bias), spec.width
        cache.levels = mapped_zeros(shape, np.float32)
        cache.levels[:, :, : cache.padding] = 0 if padding is None else padding
        return cache

    def keys_and_values(self, cache: AudioCache, layer: int) -> Floats:
        return cache.levels[layer, :, cache.padding : cache.padding + cache.frames]

    def encode(self, cache: AudioCache, mels: Floats, start: int, threads: int) -> None:
        spec, width = self._spec, self._spec.width
        hidden = _gelu(self._linears["conv1"](np.hstack([mels[:-2], mels[1:-1], mels[2:]]))[:, :width])
        if start == 0:
            hidden[0] = 0
        x = _gelu(self._linears["conv2"](np.hstack([hidden[:-2:2], hidden[1::2], hidden[2::2]]))[:, :width])
        x += self._tensors["encoder.positions"][start : cache.frames]
        for layer in range(spec.encoder_layers):
            name = f"encoder.{layer}."
            queries, *kv = self._parts(name + "qkv", self._norm(name + "attention_norm", x), 3)
            self.keys_and_values(cache, layer)[:, start:] = kv
            blocks = (queries[first : first + _QUERIES_AT_ONCE] for first in range(0, len(x), _QUERIES_AT_ONCE))
            attended = [self._attend_to_audio(cache, layer, block, spec.encoder_heads)[0] for block in blocks]
            x += self._parts(name + "attention_out", np.concatenate(attended), 1)[0]
            x += self._feed_forward(name, x)
        x = self._norm("encoder.norm", x)
        for layer in range(spec.decoder_layers):
            kv = self._parts(f"decoder.{layer}.cross_kv", x, 2)
            self.keys_and_values(cache, spec.encoder_layers + layer)[:, start:] = kv

    def decode(self, batches: Sequence[TokenBatch]) -> None:
        for batch in batches:
            self._decode(batch)

    def _decode(self, batch: TokenBatch) -> None:
        spec, audio, x, slots = self._spec, batch.audio, batch.embeddings.copy(), len(batch.parents)
        mask, parents = np.full((len(x), slots), -1e30, np.float32), batch.parents.tolist()
        for row, slot in enumerate(range(slots - len(x), slots)):
            while slot >= 0:
                mask[row, slot], slot = 0, parents[slot]
        for layer in range(spec.decoder_layers):
            name, tokens = f"decoder.{layer}.", batch.cache[:slots, layer].swapaxes(0, 1)
            queries, *tokens[:, slots - len(x) :] = self._parts(name + "qkv", self._norm(name + "attention_norm", x), 3)
            attended, _ = _attend(queries, tokens[0], tokens[1], mask, spec.decoder_heads)
            x += self._parts(name + "attention_out", attended, 1)[0]
            queries = self._parts(name + "cross_query", self._norm(name + "cross_norm", x), 1)[0]
            attended, odds = self._attend_to_audio(audio, spec.encoder_layers + layer, queries, spec.decoder_heads)
            for own, head in spec.alignment_heads:
                if own == layer:
                    batch.attention[:] += odds[head, :, -audio.frames :]
            x += self._parts(name + "cross_out", attended, 1)[0]
            x += self._feed_forward(name, x)
        if len(batch.logits):
            batch.logits[:] = self._linears["output"](self._norm("decoder.norm", x[-len(batch.logits) :]))

    def _attend_to_audio(self, cache: AudioCache, layer: int, queries: Floats, heads: int) -> tuple[Floats, Floats]:
        live = slice(cache.first_key, cache.padding + cache.frames)
        return _attend(queries, cache.levels[layer, 0, live], cache.levels[layer, 1, live], cache.bias[live], heads)

    def _parts(self, name: str, x: Floats, count: int) -> list[Floats]:
        y, width = self._linears[name](x), self._spec.width
        return [y[:, part * width : (part + 1) * width] for part in range(count)]

    def _feed_forward(self, name: str, x: Floats) -> Floats:
        hidden = _gelu(self._linears[name + "mlp_in"](self._norm(name + "mlp_norm", x)))
        return self._parts(name + "mlp_out", hidden[:, : 2 * self._tensors[name + "mlp_out.levels"].shape[1]], 1)[0]

    def _norm(self, name: str, x: Floats) -> Floats:
        gain, shift = self._tensors[name]
        centred = x - x.mean(axis=1, keepdims=True)
        y: Floats = centred / np.sqrt(np.square(centred).mean(axis=1, keepdims=True) + np.float32(1e-5)) * gain + shift
        return y
