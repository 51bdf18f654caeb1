"""The encoder's matrices in the kernel's order, in a cache file that every process maps and so shares."""

import mmap
import os
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._kernels.encoder import pack, packed_size
from ...models import store
from ...util.arrays import Bytes

_VERSION = 1
_FILES_KEPT = 4
_CHECKSUM_BYTES = 4


def packed_matrices(graph: bytes, tensors: Mapping[str, memoryview]) -> dict[str, Bytes]:
    """By layer. A damaged cache file is written again; where none can be written, this process keeps its own copy."""
    names = [name.removesuffix(".levels") for name in tensors if name.endswith(".levels")]
    outputs = [max(len(tensors[f"{name}.bias"]) // 4, 1) for name in names]
    stored = [
        np.frombuffer(tensors[f"{name}.levels"], np.uint8).reshape(-1, count)
        for name, count in zip(names, outputs, strict=True)
    ]
    ends = np.cumsum([packed_size(*matrix.shape) for matrix in stored]).tolist()
    path = _cache_file(graph)
    packed = _mapped(path, ends[-1]) if path else None
    if packed is None:
        packed = np.concatenate([pack(matrix) for matrix in stored])
        if path:
            with suppress(OSError):
                _write(path, packed)
            packed = shared if (shared := _mapped(path, ends[-1])) is not None else packed
    return {name: packed[start:end] for name, start, end in zip(names, [0, *ends], ends, strict=False)}


def _cache_file(graph: bytes) -> Path | None:
    try:
        folder = store.root()
    except RuntimeError:  # A service may have no home.
        return None
    return folder / "encoders" / f"{len(graph):x}-{zlib.crc32(graph):08x}{zlib.adler32(graph):08x}.v{_VERSION}"


def _checksum(packed: Bytes) -> bytes:
    return zlib.crc32(packed.data).to_bytes(_CHECKSUM_BYTES, "little")


def _mapped(path: Path, size: int) -> Bytes | None:
    with suppress(OSError, ValueError), path.open("rb") as file:
        data = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        if len(data) == size + _CHECKSUM_BYTES and _checksum(data[:size]) == data[size:].tobytes():
            return data[:size]
    return None


def _write(path: Path, packed: Bytes) -> None:
    """Under another name first, so that no process maps half a file. Files are only ever replaced, never changed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, part = tempfile.mkstemp(".part", dir=path.parent)
    try:
        with open(handle, "wb") as file:
            file.writelines([packed.data, _checksum(packed)])
        os.replace(part, path)
    finally:
        Path(part).unlink(missing_ok=True)
    for old in sorted(path.parent.iterdir(), key=lambda file: file.stat().st_mtime)[:-_FILES_KEPT]:
        old.unlink(missing_ok=True)
