"""Plain FLAC and Ogg, AIFF, SPHERE and the like, through libsndfile. It loads faster than FFmpeg and seeks exactly."""

import os
import re
from collections.abc import Iterator

import soundfile

from ..util.arrays import Floats
from .chains import FLAC, Boundary, Link
from .parts import Window
from .reader import CHUNK_BYTES, Reader, cut_off
from .signatures import PLACEHOLDER_BYTES, flac_is_understated
from .source import BLOCK_SECONDS, DecodedChunk

SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b".snd", b"NIST", b"caff", b"fLaC", b"OggS")
_UNKNOWN_FRAMES = 2**62
_WRONG_LENGTH = re.compile(r"(?:data|SSND|Data Size) *: (\d+) \(should be (\d+)\)")


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        # Or soundfile would seek after every read, which is slow and fails in a file that is cut off.
        return False


def _open(reader: Reader, kind: type[soundfile.SoundFile]) -> soundfile.SoundFile | None:
    reader.rewind()
    try:
        if isinstance(reader.file, Window):
            return kind(reader.file)
        # It gets a descriptor of its own, because some versions close it on failure even when told not to.
        return kind(os.dup(reader.file.fileno()))
    except soundfile.SoundFileError:
        return None


def _is_one_whole_link(reader: Reader, boundary: Boundary) -> bool:
    link = Link(reader, boundary)
    while link.read(CHUNK_BYTES):
        pass
    return not link.is_cut_off and not link.last_header and not reader.peek(0, 1)


def _is_understated(reader: Reader) -> bool:
    reader.rewind()
    reader.skip_id3_tags()
    head, file = reader.peek(0, 26), Window(reader.file, 0)
    return flac_is_understated(head, file.at(max(file.size - 2 * CHUNK_BYTES, 0), 2 * CHUNK_BYTES))


def open_sound(reader: Reader, boundary: Boundary | None) -> soundfile.SoundFile | None:
    """None for a file that libsndfile cannot read, or might not read to its end."""
    if boundary and not _is_one_whole_link(reader, boundary):
        return None
    if boundary is FLAC and _is_understated(reader):
        return None
    sound = _open(reader, _Sequential)
    if sound is not None and (sound.subtype.startswith("MPEG") or not 0 < sound.frames < _UNKNOWN_FRAMES):
        sound.close()
        return None
    return sound


def decode_sound(sound: soundfile.SoundFile, name: str, was_pipe: bool) -> Iterator[DecodedChunk]:
    with sound:
        rate, count, length = sound.samplerate, 0, sound.frames / sound.samplerate
        try:
            # In short reads, because one that meets damage returns nothing.
            while len(frames := sound.read(max(round(rate * BLOCK_SECONDS), 1), "float32", always_2d=True)):
                count += len(frames)
                yield DecodedChunk(frames, rate, length)
        except soundfile.SoundFileError as cause:
            raise cut_off(name, count / rate) from cause
        # libsndfile shortens a stated length to fit the file, and says so only in its log.
        sizes = [] if was_pipe else _WRONG_LENGTH.findall(sound.extra_info)
        is_shortened = any(int(real) + 8 < int(stated) < PLACEHOLDER_BYTES for stated, real in sizes)
        if is_shortened or count / rate < length - BLOCK_SECONDS:
            raise cut_off(name, count / rate)


def read_part(reader: Reader, start: float, end: float) -> tuple[Floats, int] | None:
    """The frames between two times and their rate, by seeking. None unless libsndfile can give them all."""
    if (sound := _open(reader, soundfile.SoundFile)) is None:
        return None
    with sound:
        if end * sound.samplerate > sound.frames or sound.frames >= _UNKNOWN_FRAMES:
            return None
        count = max(round((end - start) * sound.samplerate), 0)
        try:
            sound.seek(round(start * sound.samplerate))
            frames = sound.read(count, "float32", always_2d=True)
        except soundfile.SoundFileError:
            return None
        return (frames, sound.samplerate) if len(frames) == count else None
