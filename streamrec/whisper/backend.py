"""What computes Whisper's networks: our own kernel where it can, and onnxruntime elsewhere."""

import mmap
from collections.abc import Sequence
from math import log, prod
from typing import NamedTuple, Protocol

import numpy as np

from ..util.arrays import Array, Floats, Ints
from .spec import PADDING_STRIDE
from .weights import PANEL

_MASKED = -1e30


class AudioCache:
    """The keys and values of one window, for each encoder layer and then for each layer's cross-attention.

    Whisper needs 30 s of input, but the keys and values of its padding hardly depend on the speech. So they are
    computed once for a model, and come first here. Those at positions that the window has filled are masked.
    """

    levels: Array
    """The keys and values, quantized for the kernel, which reads them by this name."""
    scales: Floats

    def __init__(self, padding: int, most_frames: int) -> None:
        self.padding, self.first_key, self.frames = padding, 0, 0
        self.bias: Floats = np.zeros(-(-(padding + most_frames) // PANEL) * PANEL, np.float32)

    def resize(self, frames: int) -> None:
        if not 0 < frames <= len(self.bias) - self.padding:
            raise ValueError(f"{frames} frames do not fit the cache")
        self.frames, self.first_key = frames, min(-(-frames // PADDING_STRIDE), self.padding)
        self.bias[:] = _MASKED
        self.bias[self.first_key : self.padding] = log(PADDING_STRIDE)
        self.bias[self.padding : self.padding + frames] = 0


class TokenBatch(NamedTuple):
    """New tokens of one stream. Each takes the next slot of `cache`, and attends to its ancestors there."""

    audio: AudioCache
    cache: Floats
    """By slot, layer, keys or values, and width."""
    parents: Ints
    """For each slot, the new ones too, that of the token before it, or -1."""
    embeddings: Floats
    logits: Floats
    """Is filled for as many of the last tokens as it has rows."""
    attention: Floats
    """Zeros, to which each token's attention to each frame is added, for all alignment heads."""


class Backend(Protocol):
    def new_cache(self, most_frames: int) -> AudioCache: ...

    def encode(self, cache: AudioCache, mels: Floats, start: int, threads: int) -> None:
        """Frames from `start` to the cache's end. `mels` has two rows for each, with two more before and one after."""

    def decode(self, batches: Sequence[TokenBatch]) -> None: ...

    def keys_and_values(self, cache: AudioCache, layer: int) -> Floats:
        """The window's own, indexed by key or value, frame, and width."""


def mapped_zeros(shape: tuple[int, ...], kind: type) -> Array:
    """Only the pages that are written take memory, and they go back to the system with the array."""
    size = prod(shape) * np.dtype(kind).itemsize
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, kind).reshape(shape)
