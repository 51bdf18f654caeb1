"""The back end on our own kernel."""

from collections.abc import Sequence

import numpy as np

from .._kernels.whisper import WhisperKernel, is_supported
from ..util.arrays import Floats
from .backend import AudioCache, TokenBatch, mapped_zeros
from .weights import PANEL, Weights

_HEAD = 64
_PEAKS = np.array([2047, 1023], np.float32)
"""The largest quantized keys and values, as in the kernel."""


def fits_kernel(weights: Weights) -> bool:
    spec = weights.spec
    inputs = (2 * tensor.shape[1] for name, tensor in weights.tensors.items() if name.endswith(".levels"))
    heads_fit = spec.width == _HEAD * spec.encoder_heads == _HEAD * spec.decoder_heads and spec.decoder_heads <= 64
    return is_supported() and heads_fit and all(count % PANEL == 0 for count in inputs)


class NativeBackend:
    def __init__(self, weights: Weights) -> None:
        spec = weights.spec
        self._kernel = WhisperKernel(weights.tensors, spec.encoder_layers, spec.decoder_layers, spec.alignment_heads)
        self._shape = spec.encoder_layers + spec.decoder_layers, spec.encoder_heads, 2
        self._padding = len(weights.tensors["padding"][0, 0]) if "padding" in weights.tensors else 0
        room = -(-self._padding // PANEL) * PANEL
        self._quantized = np.zeros((*self._shape, room, _HEAD), np.int16)
        self._scales = np.zeros((*self._shape, room), np.float32)
        for layer, padding in enumerate(weights.tensors.get("padding", ())):
            self._lay_out(layer, np.pad(padding.astype(np.float32), ((0, 0), (0, room - self._padding), (0, 0))))

    def _lay_out(self, layer: int, kv: Floats) -> None:
        heads = self._shape[1]
        by_head = kv.reshape(2, -1, heads, _HEAD).transpose(2, 0, 1, 3)
        self._scales[layer] = scales = np.abs(by_head).max(axis=3).clip(1e-20) / _PEAKS[:, None]
        quantized = np.rint(by_head / scales[..., None])
        keys, values = (
            quantized[:, 0].reshape(heads, -1, PANEL, _HEAD // 2, 2),
            quantized[:, 1].reshape(heads, -1, 2, _HEAD),
        )
        self._quantized[layer, :, 0] = keys.swapaxes(2, 3).reshape(heads, -1, _HEAD)
        self._quantized[layer, :, 1] = values.swapaxes(2, 3).reshape(heads, -1, _HEAD)

    def new_cache(self, most_frames: int) -> AudioCache:
        cache, room = AudioCache(self._padding, most_frames), self._scales.shape[3]
        cache.levels = mapped_zeros((*self._shape, len(cache.bias), _HEAD), np.int16)
        cache.scales = np.zeros((*self._shape, len(cache.bias)), np.float32)
        cache.levels[..., :room, :], cache.scales[..., :room] = self._quantized, self._scales
        return cache

    def encode(self, cache: AudioCache, mels: Floats, start: int, threads: int) -> None:
        self._kernel.encode(cache, mels, start, threads)

    def decode(self, batches: Sequence[TokenBatch]) -> None:
        self._kernel.decode(batches)

    def keys_and_values(self, cache: AudioCache, layer: int) -> Floats:
        heads, own = self._shape[1], slice(cache.padding, cache.padding + cache.frames)
        keys = cache.levels[layer, :, 0].reshape(heads, -1, _HEAD // 2, PANEL, 2).swapaxes(2, 3)
        values = cache.levels[layer, :, 1].reshape(heads, -1, _HEAD, 2).swapaxes(2, 3)
        quantized = np.stack([part.reshape(heads, -1, _HEAD) for part in (keys, values)], axis=1)
        kv: Floats = quantized[:, :, own] * cache.scales[layer, :, :, own, None]
        return kv.transpose(1, 2, 0, 3).reshape(2, cache.frames, -1)
