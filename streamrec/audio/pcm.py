"""Uncompressed audio, raw or in a WAV file, read as it arrives: a pipe need not seek or know its length."""

import io
import re
import struct
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from ..errors import AudioError
from .conditioner import check_format
from .reader import CHUNK_BYTES, Reader, cut_off
from .signatures import begins_recording, has_magic
from .source import BLOCK_SECONDS, DecodedChunk

ENCODINGS = {
    "s16le": ("PCM_16", 2),
    "s24le": ("PCM_24", 3),
    "s32le": ("PCM_32", 4),
    "f32le": ("FLOAT", 4),
    "f64le": ("DOUBLE", 8),
    "u8": ("PCM_U8", 1),
    "mulaw": ("ULAW", 1),
    "alaw": ("ALAW", 1),
}
_WAVE_ENCODINGS = {
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
    (6, 1): "alaw",
    (7, 1): "mulaw",
}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_LENGTH = 0x7FFF0000
"""Writers that cannot seek back put zero, or something at least this large, in place of the length."""
_LONGEST_HEADER = 1 << 26


@dataclass(frozen=True)
class RawFormat:
    sample_rate: int = 16000
    channels: int = 1
    encoding: str = "s16le"

    @property
    def frame_bytes(self) -> int:
        return ENCODINGS[self.encoding][1] * self.channels

    def seconds(self, size: int) -> float:
        return size / self.frame_bytes / self.sample_rate


@dataclass(frozen=True)
class WaveHeader:
    form: RawFormat
    header_bytes: int
    data_bytes: int | None


def decode_raw(reader: Reader, form: RawFormat, size: int | None = None) -> Generator[DecodedChunk, None, int]:
    """Decodes `size` bytes, or all, and returns how many there were."""
    check_format(form.sample_rate, form.channels)
    length = None if size is None else form.seconds(size)
    # The format is known already, so opening an idle pipe need not wait for samples.
    yield DecodedChunk(np.zeros((0, form.channels), np.float32), form.sample_rate, length)
    layout = {"samplerate": form.sample_rate, "channels": form.channels, "subtype": ENCODINGS[form.encoding][0]}
    taken, data = 0, b""
    while taken != size and (more := reader.read(CHUNK_BYTES if size is None else size - taken)):
        taken, data = taken + len(more), data + more
        if whole := len(data) - len(data) % form.frame_bytes:
            file, data = io.BytesIO(data[:whole]), data[whole:]
            frames, _ = soundfile.read(file, dtype="float32", always_2d=True, format="RAW", endian="LITTLE", **layout)
            yield DecodedChunk(frames, form.sample_rate, length)
    return taken


def wave_header(reader: Reader) -> WaveHeader | None:
    """None unless an uncompressed WAV file starts here. Nothing is consumed."""
    if reader.peek(0, 4) != b"RIFF" or reader.peek(8, 4) != b"WAVE":
        return None
    position, form = 12, None
    while position < _LONGEST_HEADER and len(header := reader.peek(position, 8)) == 8:
        kind, size = struct.unpack("<4sI", header)
        position += 8
        if kind == b"fmt " and len(fields := reader.peek(position, min(size, 26))) >= 16:
            tag, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", fields)
            tag = int.from_bytes(fields[24:], "little") if tag == _EXTENSIBLE else tag
            encoding = _WAVE_ENCODINGS.get((tag, frame_bytes // max(channels, 1)))
            if encoding is None:
                return None
            form = RawFormat(rate, channels, encoding)
        elif kind == b"data" and form:
            return WaveHeader(form, position, size if 0 < size < _UNKNOWN_LENGTH else None)
        position += size + size % 2
    raise AudioError(f"{reader.name} has a WAV header that is cut off or damaged. Copy or export it again.")


def decode_wave(reader: Reader) -> Iterator[DecodedChunk]:
    """Goes on past the stated length, into another WAV file or into samples that the header leaves out.

    It stops before a recording in another format.
    """
    seconds = 0.0
    while header := wave_header(reader):
        form, size = header.form, header.data_bytes
        reader.skip(header.header_bytes)
        taken = yield from decode_raw(reader, form, size)
        seconds += form.seconds(taken)
        # A pipe's writer could only guess the length.
        if size and taken < size - form.frame_bytes and not reader.is_pipe:
            raise cut_off(reader.name, seconds)
        if not _skip_metadata(reader, padding=taken % 2) and not begins_recording(reader):
            # A recorder that crashed has not updated the length, and one past 4 GB has wrapped around.
            if reader.peek(round(BLOCK_SECONDS * form.sample_rate) * form.frame_bytes, 1):
                yield from decode_raw(reader, form)
            return


def _skip_metadata(reader: Reader, padding: int) -> bool:
    """Skips the chunks and tags after the samples, and tells whether there were any."""
    if padding and reader.peek(0, 1) == b"\0" and reader.peek(1, 3).isalnum():
        reader.skip(1)
    found = False
    while len(header := reader.peek(0, 8)) == 8 and (header.startswith(b"ID3") or not has_magic(reader)):
        size = int.from_bytes(header[4:], "little")
        if re.fullmatch(rb"[\w ]{4}", header[:4]) and size < _LONGEST_HEADER:
            reader.skip(8 + size + size % 2)
        elif not reader.skip_tags():
            break
        found = True
    return found
