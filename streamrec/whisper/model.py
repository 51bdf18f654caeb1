"""A Whisper model, loaded once and shared by any number of streams."""

import threading
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from ..text.written import is_unspaced
from ..util.arrays import Array, Floats
from ..util.cores import usable_cores
from .backend import AudioCache, Backend, TokenBatch
from .native import NativeBackend, fits_kernel
from .tokens import Tokens
from .weights import PANEL, Weights, read_weights

_MOST_THREADS = 4

T = TypeVar("T")
Passes = Generator[TokenBatch, None, T]
"""Work that stops at each pass of the decoder, so that the passes of several streams can be batched."""


def fastest_backend(weights: Weights) -> Backend:
    if fits_kernel(weights):
        return NativeBackend(weights)
    from .portable import PortableBackend  # Where onnxruntime is not needed, that saves 60 MB.

    return PortableBackend(weights)


class Whisper:
    def __init__(self, folder: Path, backend: Callable[[Weights], Backend] = fastest_backend) -> None:
        """`folder` is one that `convert` has written. Raises ModelError."""
        weights = read_weights(folder)
        self.source, self.spec, self._tensors = weights
        self.tokens, self.backend = Tokens(weights, folder), backend(weights)
        self.end_of_text = self.spec.special["endoftext"]
        self.suppression: Floats = np.full(len(self._tensors["output.bias"]), -np.inf, np.float32)
        """A mask to add to the logits. It allows text tokens and the end of text."""
        self.suppression[np.flatnonzero(np.diff(self._tensors["piece_starts"]))] = 0
        self.suppression[list(self.spec.suppressed)] = -np.inf
        self.suppression[self.end_of_text] = 0
        starts = self._tensors["piece_starts"][:-1].clip(max=len(self._tensors["pieces"]) - 1)
        self._first_bytes = np.pad(self._tensors["pieces"][starts], (0, len(self.suppression) - len(starts)))
        self._spaced_starts = self._allowing(self._first_bytes == ord(" "))
        self._character_starts = self._allowing((self._first_bytes < 0x80) | (self._first_bytes >= 0xC0))
        self._lock, self._encoding = threading.Lock(), 0

    def _allowing(self, tokens: Array) -> Floats:
        mask = np.where(tokens, np.float32(0), np.float32(-np.inf))
        mask[self.end_of_text] = 0
        return mask

    def word_starts(self, language: str) -> Floats:
        """A mask to add to the logits. It allows the tokens that can begin a word, and the end of text."""
        return self._character_starts if is_unspaced(language) else self._spaced_starts

    @property
    def languages(self) -> list[str]:
        return sorted(self.spec.languages) or ["en"]

    def start_tokens(self, language: str, translates: bool = False) -> list[int]:
        special = self.spec.special  # In every vocabulary, the token `translate` comes just before `transcribe`.
        task = [self.spec.languages[language], special["transcribe"] - translates] if self.spec.languages else []
        return [special["startoftranscript"], *task, special["notimestamps"]]

    def embeddings(self, tokens: Array, positions: Array) -> Floats:
        name = "embeddings" if "embeddings.levels" in self._tensors else "output"
        quantized = self._tensors[f"{name}.levels"][tokens // PANEL, :, tokens % PANEL].reshape(len(tokens), -1)
        rows = quantized[:, : self.spec.width] * self._tensors[f"{name}.scales"][tokens, None]
        placed: Floats = rows + self._tensors["decoder.positions"][positions]
        return placed

    def encode(self, cache: AudioCache, mels: Floats, start: int, threads: int = 0) -> None:
        """With 0 `threads`, it takes the cores that other streams' encoders leave."""
        with self._lock:
            self._encoding += 1
            threads = threads or min(max(usable_cores() // self._encoding, 1), _MOST_THREADS)
        try:
            cache.resize(start + (len(mels) - 3) // 2)
            self.backend.encode(cache, mels, start, threads)
        finally:
            with self._lock:
                self._encoding -= 1

    def run(self, passes: Passes[T]) -> T:
        """Run one task's passes of the decoder, and return its result."""
        try:
            while True:
                self.backend.decode([next(passes)])
        except StopIteration as end:
            return cast(T, end.value)

    def run_together(self, tasks: Sequence[Passes[None]]) -> None:
        """Their passes share one reading of the weights."""
        while waiting := [(task, batch) for task in tasks if (batch := next(task, None))]:
            self.backend.decode([batch for _, batch in waiting])
            tasks = [task for task, _ in waiting]
