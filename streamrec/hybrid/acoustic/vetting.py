"""Lets through only ONNX graphs of plain arithmetic: no loops, no functions, and no tensors from other files."""

from collections.abc import Iterator

from ...util.stored import check

_OPERATORS = frozenset(
    b"""Abs Add Concat Div Exp FusedMatMul Gather Gelu LayerNormalization Log LogSoftmax MatMul MatMulIntegerToFloat
    Mul QuantizeLinear ReduceMax ReduceMean ReduceSum Reshape Sigmoid Slice Softmax Sub Sum Transpose""".split()
)
# Field numbers from onnx.proto. The `onnx` package could read them too, but is not needed to recognize speech.
_GRAPH, _NODE, _INITIALIZER, _OPERATOR, _ATTRIBUTE = 7, 1, 5, 4, 5
_TENSOR_NAME, _TENSOR_BYTES = 8, 9
_INPUT, _INPUT_NAME, _TO_SHAPE = 11, 1, (2, 1, 2)
_MODEL_FIELDS = {1, 2, 3, 4, 5, 6, _GRAPH, 8, 14}
_GRAPH_FIELDS = {_NODE, 2, _INITIALIZER, 10, 11, 12, 13}
_TENSOR_FIELDS = {1, 2, 4, 5, 7, 8, 9, 12}
_ATTRIBUTE_FIELDS = {1, 2, 3, 4, 7, 8, 13, 20}
_FIXED_SIZES = {1: 8, 5: 4}


def _varint(data: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, position + count + 1
    raise ValueError("it is cut off")


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(message):
        key, position = _varint(message, position)
        size = _FIXED_SIZES.get(key & 7, 0)
        if not size:
            check(key & 7 in (0, 2), "its fields")
            value, position = _varint(message, position)
            size = value if key & 7 else 0
        yield key >> 3, message[position : position + size]
        position += size


def _only(message: memoryview, allowed: set[int]) -> list[tuple[int, memoryview]]:
    fields = list(_fields(message))
    if not {number for number, _ in fields} <= allowed:
        raise ValueError("it has functions, inner graphs or data in other files")
    return fields


def vet_graph(model: bytes) -> None:
    """Raises ValueError."""
    for graph in (part for number, part in _only(memoryview(model), _MODEL_FIELDS) if number == _GRAPH):
        for number, part in _only(graph, _GRAPH_FIELDS):
            if number == _INITIALIZER:
                _only(part, _TENSOR_FIELDS)
            elif number == _NODE:
                _vet_node(part)


def stored_tensors(model: bytes) -> dict[str, memoryview]:
    graphs = (part for number, part in _fields(memoryview(model)) if number == _GRAPH)
    tensors = (dict(_fields(part)) for graph in graphs for number, part in _fields(graph) if number == _INITIALIZER)
    return {bytes(fields[_TENSOR_NAME]).decode(): fields[_TENSOR_BYTES] for fields in tensors}


def input_shapes(model: bytes) -> dict[str, tuple[int, ...]]:
    """Without the first axis, which counts streams."""
    graphs, shapes = (part for number, part in _fields(memoryview(model)) if number == _GRAPH), {}
    for given in (part for graph in graphs for number, part in _fields(graph) if number == _INPUT):
        name = bytes(dict(_fields(given))[_INPUT_NAME]).decode()
        for number in _TO_SHAPE:
            given = dict(_fields(given))[number]
        # An axis of fixed size is one key byte and that size.
        shapes[name] = tuple(_varint(axis, 1)[0] for _, axis in _fields(given))[1:]
    return shapes


def _vet_node(node: memoryview) -> None:
    for number, part in _fields(node):
        if number == _OPERATOR and bytes(part) not in _OPERATORS:
            raise ValueError(f"it uses the operator {bytes(part[:40]).decode(errors='replace')!r}")
        if number == _ATTRIBUTE:
            _only(part, _ATTRIBUTE_FIELDS)
