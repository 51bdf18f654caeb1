"""Writes the network as an int8 ONNX graph that takes one block, and reads it back for further training."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from ...frontend.filterbank import BANDS, SILENT_ROW
from ...hybrid.acoustic.layout import (
    BLOCK_FRAMES,
    BLOCK_ROWS,
    DELAY_FRAMES,
    INPUT_SCALE,
    INPUT_SHIFT,
    OVERLAP_ROWS,
    PAST_FRAMES,
    ROWS_PER_FRAME,
    SCORES_PER_FRAME,
)
from ...util.arrays import Array
from .network import (
    HEAD_WIDTH,
    WINDOW_FRAMES,
    AcousticNetwork,
    Network,
    NetworkShape,
    position_index,
)
from .patterns import LEAST_LOG_POSTERIOR, LOG_POSTERIOR_SPREAD, REACH, PatternNetwork, PatternShape

_SCORES = BLOCK_FRAMES * SCORES_PER_FRAME
_ZERO = 128
_END = 2**31
_RUNTIME = "com.microsoft"


class _Graph:
    """Tensors are referred to by name. A stored weight keeps its name from torch."""

    def __init__(self, network: AcousticNetwork) -> None:
        self._weights = {name: weight.numpy() for name, weight in network.state_dict().items()}
        self.nodes: list[onnx.NodeProto] = []
        self.stored: list[onnx.TensorProto] = []
        self.inputs: list[onnx.ValueInfoProto] = []
        self.outputs: list[onnx.ValueInfoProto] = []

    def constant(self, value: Any, name: str = "") -> str:
        array = np.asarray(value, np.float32 if isinstance(value, float) else None)
        self.stored.append(numpy_helper.from_array(array, name or f"constant{len(self.stored)}"))
        return self.stored[-1].name

    def weight(self, name: str) -> str:
        return self.constant(self._weights[name], name)

    def op(self, kind: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        name = name or f"{kind}{len(self.nodes)}"
        names = [given if isinstance(given, str) else self.constant(given) for given in inputs]
        self.nodes.append(helper.make_node(kind, names, [name], **attributes))
        return name

    def input(self, name: str, *shape: int) -> str:
        self.inputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["streams", *shape]))
        return name

    def output(self, name: str, *shape: int) -> None:
        self.outputs.append(helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["streams", *shape]))

    def remembering(self, name: str, new: str, axis: int, *shape: int) -> str:
        """Appends `new` to a cache of this shape from earlier blocks, and keeps the tail for the next."""
        joined = self.op("Concat", self.input(f"memory_{name}", *shape), new, axis=axis)
        self.output(self.op("Slice", joined, [-shape[axis - 1]], [_END], [axis], name=f"next_memory_{name}"), *shape)
        return joined

    def linear(self, name: str, rows: str) -> str:
        # Unsigned weights, because products of unsigned by signed bytes can saturate on AVX2.
        weight = self._weights[f"{name}.weight"].T
        scales = np.abs(weight).max(axis=0).clip(1e-12) / 127
        quantized = (np.round(weight / scales) + _ZERO).astype(np.uint8)
        stored = self.constant(quantized, f"{name}.levels"), self.constant(scales, f"{name}.scales")
        # Each row has a scale of its own, so a stream's scores do not depend on the others in its batch.
        peaks = self.op("ReduceMax", self.op("Abs", rows), [-1])
        step, zero = self.constant(1 / 127), self.constant(np.uint8(_ZERO))
        quantized = self.op("QuantizeLinear", self.op("Div", rows, peaks), step, zero)
        product = self.op("MatMulIntegerToFloat", quantized, stored[0], step, stored[1], zero, zero, domain=_RUNTIME)
        return self.op("Add", self.op("Mul", product, peaks), self.weight(f"{name}.bias"))

    def norm(self, name: str, rows: str) -> str:
        return self.op("LayerNormalization", rows, self.weight(f"{name}.weight"), self.weight(f"{name}.bias"))

    def windows(self, rows: str, count: int, size: int, stride: int = 1) -> str:
        """Each run of `size` rows, joined into one."""
        picked = self.op("Gather", rows, np.arange(count)[:, None] * stride + np.arange(size), axis=1)
        return self.op("Reshape", picked, [0, count, -1])

    def adapted(self, frames: str, site: int) -> str:
        gain, shift = (self.op("Gather", "adapter", [2 * site + part], axis=1) for part in range(2))
        return self.op("Sum", frames, self.op("Mul", frames, gain), shift)


def _attention(graph: _Graph, name: str, frames: str, mask: str, heads: int) -> str:
    op = graph.op
    projected = graph.linear(f"{name}.project", graph.norm(f"{name}.attention_norm", frames))
    parts = op("Transpose", op("Reshape", projected, [0, 0, 3, heads, HEAD_WIDTH]), perm=[2, 0, 3, 1, 4])
    query, key, value = (op("Gather", parts, part) for part in range(3))
    query = op("Mul", query, HEAD_WIDTH**-0.5)
    keys, values = (
        graph.remembering(f"{name}.{kind}", new, 2, heads, PAST_FRAMES, HEAD_WIDTH)
        for kind, new in (("keys", key), ("values", value))
    )
    offsets = torch.arange(-PAST_FRAMES, BLOCK_FRAMES) - torch.arange(BLOCK_FRAMES)[:, None]
    bias = op("Gather", graph.weight(f"{name}.position_bias"), position_index(offsets).numpy(), axis=1)
    logits = op("Sum", op("FusedMatMul", query, keys, domain=_RUNTIME, transB=1), bias, mask)
    sink = op("ReduceSum", op("Mul", query, graph.weight(f"{name}.sink_key")), [3])
    shares = op("Softmax", op("Concat", logits, op("Add", sink, graph.weight(f"{name}.sink_bias")), axis=3))
    heard = op(
        "Add",
        op("MatMul", op("Slice", shares, [0], [WINDOW_FRAMES], [3]), values),
        op("Mul", op("Slice", shares, [WINDOW_FRAMES], [_END], [3]), graph.weight(f"{name}.sink_value")),
    )
    return graph.linear(f"{name}.merge", op("Reshape", op("Transpose", heard, perm=[0, 2, 1, 3]), [0, 0, -1]))


def _trunk(graph: _Graph, network: Network) -> None:
    op, linear, shape = graph.op, graph.linear, network.shape
    rows = op("Add", op("Mul", graph.input("rows", OVERLAP_ROWS + BLOCK_ROWS, BANDS), INPUT_SCALE), INPUT_SHIFT)
    rows = op("Gelu", linear("first_convolution", graph.windows(rows, BLOCK_ROWS + 1, 3)))
    rows = op("Gelu", linear("second_convolution", graph.windows(rows, BLOCK_ROWS // 2, 3, stride=2)))
    frames = op("ReduceMean", op("Reshape", rows, [0, BLOCK_FRAMES, 2, -1]), [2], keepdims=0)
    frames = op("Add", frames, graph.weight("offset"))

    ones = op("Add", op("Mul", op("Reshape", op("Gather", frames, 0, axis=2), [0, 1, 1, -1]), 0.0), 1.0)
    mask = op("Mul", op("Sub", graph.remembering("filled", ones, 3, 1, 1, PAST_FRAMES), 1.0), 1e4)
    for index in range(shape.layers):
        name, frames = f"layers.{index}", graph.adapted(frames, index)
        frames = op("Add", frames, _attention(graph, name, frames, mask, shape.width // HEAD_WIDTH))
        expanded = op("Gelu", linear(f"{name}.expand", graph.norm(f"{name}.feed_norm", frames)))
        frames = op("Add", frames, linear(f"{name}.contract", expanded))
    frames = graph.adapted(graph.norm("final_norm", frames), shape.layers)

    recent = graph.remembering("frames", frames, 1, DELAY_FRAMES, shape.width)
    hidden = op("Gelu", linear("head_hidden", graph.windows(recent, BLOCK_FRAMES, DELAY_FRAMES + 1)))
    scores, fine = _SCORES, BLOCK_ROWS
    bottleneck = op("Reshape", linear("head_bottleneck", hidden), [0, scores, -1], name="bottleneck")
    states = linear("head_states", bottleneck)
    graph.output(op("LogSoftmax", states, name="states"), scores, shape.states)
    if not shape.phones:
        return
    graph.output(bottleneck, scores, network.head_states.in_features)
    phones = op("Reshape", linear("head_phones", hidden), [0, fine, -1])
    graph.output(op("LogSoftmax", phones, name="phones"), fine, shape.phones)
    attributes = op("Reshape", linear("head_attributes", hidden), [0, scores, -1], name="attributes")
    graph.output(attributes, scores, shape.attributes)


def _patterns(graph: _Graph, network: PatternNetwork) -> None:
    op, linear, bands = graph.op, graph.linear, network.pooling.shape[1]

    def squashed(name: str, inputs: str) -> str:
        return op("Sub", op("Sigmoid", linear(name, inputs)), 0.5)

    rows = op("Slice", graph.input("rows", OVERLAP_ROWS + BLOCK_ROWS, BANDS), [OVERLAP_ROWS], [_END], [1])
    energies = op("MatMul", op("Exp", op("Mul", graph.adapted(rows, 0), math.log(10))), network.pooling.numpy())
    levels = op("Sub", op("Div", op("Log", energies), math.log(10)), SILENT_ROW)
    recent = graph.remembering("bands", levels, 1, network.delay_frames * ROWS_PER_FRAME + REACH, bands)
    windows = op("Gather", recent, 2 * np.arange(_SCORES)[:, None] + np.arange(2 * REACH + 1), axis=1)
    patterns = op("Reshape", op("MatMul", network.bases.numpy(), windows), [0, _SCORES, -1])
    inputs = op("Mul", op("Sub", patterns, graph.weight("mean")), graph.weight("scale"))
    if network.shape.is_split:
        size, posteriors = len(network.mean) // 2, []
        for first, side in ((0, "head_left"), (size, "head_right")):
            hidden = squashed(side, op("Slice", inputs, [first], [first + size], [2]))
            posteriors.append(op("Softmax", linear(f"{side}_states", hidden)))
        logs = op("Log", op("Add", op("Concat", *posteriors, axis=2), math.exp(LEAST_LOG_POSTERIOR)))
        inputs = op("Div", op("Sub", logs, LEAST_LOG_POSTERIOR), LOG_POSTERIOR_SPREAD)
    else:
        inputs = squashed("head_first", inputs)
    states = linear("head_states", squashed("head_hidden", inputs))
    graph.output(op("LogSoftmax", states, name="states"), _SCORES, network.shape.states)


def export_network(network: AcousticNetwork, path: Path) -> None:
    graph = _Graph(network)
    graph.input("adapter", *network.adapter_shape)
    if isinstance(network, Network):
        _trunk(graph, network)
    elif isinstance(network, PatternNetwork):
        _patterns(graph, network)
    model = helper.make_model(
        helper.make_graph(graph.nodes, "streamrec", graph.inputs, graph.outputs, graph.stored),
        opset_imports=[helper.make_opsetid("", 20), helper.make_opsetid(_RUNTIME, 1)],
        ir_version=9,
        doc_string=json.dumps(asdict(network.shape)),
    )
    path.write_bytes(model.SerializeToString())


def new_network(shape: dict[str, Any]) -> AcousticNetwork:
    return PatternNetwork(PatternShape(**shape)) if "is_split" in shape else Network(NetworkShape(**shape))


def _first_format_shape(stored: dict[str, Array]) -> dict[str, int]:
    """Models of format 1 do not store their shape."""
    return {
        "width": len(stored["offset"]),
        "layers": sum(name.endswith("sink_key") for name in stored),
        "states": len(stored["head_states.bias"]),
        "phones": len(stored["head_phones.bias"]) // ROWS_PER_FRAME,
        "attributes": len(stored["head_attributes.bias"]) // SCORES_PER_FRAME,
    }


def import_network(path: Path) -> AcousticNetwork:
    model = onnx.load_model_from_string(path.read_bytes())
    stored: dict[str, Array] = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    network = new_network(json.loads(model.doc_string) if model.doc_string else _first_format_shape(stored))
    for name, weight in network.state_dict().items():
        if name not in stored:
            owner = name.removesuffix(".weight")
            stored[name] = ((stored[f"{owner}.levels"].astype(np.float32) - _ZERO) * stored[f"{owner}.scales"]).T
        weight.copy_(torch.tensor(stored[name]))
    return network
