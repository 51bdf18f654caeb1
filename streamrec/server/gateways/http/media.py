"""Decodes an uploaded file piece by piece. All of it blocks, and so runs off the event loop."""

import io
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import IO

import numpy as np

from ....audio.files import open_stored
from ....audio.recording import Recording
from ....errors import AudioError
from ....protocol.messages import MAX_AUDIO_BYTES
from ....util.arrays import Floats
from .errors import Refusal

_PIECE_SECONDS = 2.0
_SAMPLED_SECONDS = 120
"""A length estimated from the bit rate is too high after a silent start, so decode this much before refusing."""


class Media:
    def __init__(self, file: IO[bytes], name: str, most_seconds: float) -> None:
        self._file, self._name, self._most_seconds = file, name, most_seconds
        self.seconds = 0.0
        self.fault: str | None = None
        """Why the audio ended early or has a hole."""
        self._recording = self._open()
        if self._seems_too_long():
            self._check_length()
            self._recording = self._open()
        self.sample_rate, self.channels = self._recording.sample_rate, self._recording.channels
        self._blocks: Iterator[Floats] = self._recording.blocks()

    def next_piece(self) -> bytes:
        """In f32le. Empty at the end."""
        blocks, count = list[Floats](), 0
        try:
            for block in self._blocks:
                blocks.append(block)
                count += len(block)
                if count >= _PIECE_SECONDS * self.sample_rate or 4 * count * self.channels >= MAX_AUDIO_BYTES:
                    break
        except AudioError as error:
            if not self.seconds and not count:
                raise
            self.fault = str(error)
        self.seconds += count / self.sample_rate
        if self.seconds > self._most_seconds:
            raise self._too_long()
        return np.concatenate(blocks, dtype="<f4").tobytes() if count else b""

    def close(self) -> None:
        self._recording.close()

    def _open(self) -> Recording:
        self._file.seek(0)
        try:
            return open_stored(io.FileIO(os.dup(self._file.fileno())), self._name)
        except AudioError as cause:
            raise AudioError(str(cause).replace("give --rate and --encoding", "add a WAV header")) from cause

    def _seems_too_long(self) -> bool:
        return (self._recording.seconds or 0) > self._most_seconds

    def _check_length(self) -> None:
        seconds = 0.0
        with closing(self._recording), suppress(AudioError):
            for block in self._recording.blocks():
                if not self._seems_too_long():
                    return
                if (seconds := seconds + len(block) / self._recording.sample_rate) > min(
                    _SAMPLED_SECONDS, self._most_seconds
                ):
                    raise self._too_long()

    def _too_long(self) -> Refusal:
        problem = f"{self._name} is longer than {self._most_seconds / 60:g} minutes."
        return Refusal(f"{problem} Split it, or raise server.max_upload_seconds.", "audio_too_long", "file", 413)
