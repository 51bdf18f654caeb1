"""The stored form of a Whisper model: int8 weights in one memory-mapped file, with a checksum."""

import mmap
import os
import zlib
from collections.abc import Iterable
from math import prod
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ..errors import ModelError
from ..util.arrays import Array
from ..util.schema import Record, read_json, write_json
from .spec import Spec

VERSION = 1
MANIFEST, TOKENIZER, _TENSORS = "whisper.json", "tokenizer.json", "tensors.bin"
PANEL = 16
_ALIGNMENT = 64


class Place(Record, frozen=True, array_like=True):
    offset: int
    type: str
    shape: tuple[int, ...]


class Manifest(Record, frozen=True):
    version: int
    source: str
    spec: Spec
    tensors: dict[str, Place]
    checksum: int


class Weights(NamedTuple):
    source: str
    spec: Spec
    tensors: dict[str, Array]


def write_weights(folder: Path, source: str, spec: Spec, tensors: Iterable[tuple[str, Array]]) -> None:
    """Adds the tensors to those that the folder has. Its tokenizer must be there already."""
    places = read_json(folder / MANIFEST, Manifest, VERSION, ModelError).tensors if (folder / MANIFEST).exists() else {}
    with (folder / _TENSORS).open("ab") as file:
        for name, tensor in tensors:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            places[name] = Place(file.tell(), tensor.dtype.name, tensor.shape)
            file.write(np.ascontiguousarray(tensor).data)
        file.flush()
        os.fsync(file.fileno())
    write_json(folder / MANIFEST, Manifest(VERSION, source, spec, places, _checksum(folder, spec, places)), indent=0)


def read_manifest(folder: Path) -> Manifest:
    return read_json(folder / MANIFEST, Manifest, VERSION, ModelError)


def read_weights(folder: Path) -> Weights:
    """Raises ModelError unless all is as it was written, because the kernels check no shape."""
    manifest = read_manifest(folder)
    try:
        if _checksum(folder, manifest.spec, manifest.tensors) != manifest.checksum:
            raise ValueError("its checksum is wrong")
        with (folder / _TENSORS).open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError) as cause:
        raise ModelError(f"{folder} is damaged: {getattr(cause, 'strerror', None) or cause}.") from cause
    tensors = {
        name: np.frombuffer(mapped, place.type, prod(place.shape), place.offset).reshape(place.shape)
        for name, place in manifest.tensors.items()
    }
    return Weights(manifest.source, manifest.spec, tensors)


def _checksum(folder: Path, spec: Spec, places: dict[str, Place]) -> int:
    checksum = zlib.crc32(msgspec.json.encode([spec, places]))
    for name in _TENSORS, TOKENIZER:
        with (folder / name).open("rb") as file:
            while block := file.read(1 << 20):
                checksum = zlib.crc32(block, checksum)
    return checksum
