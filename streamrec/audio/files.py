"""Opens any recording, from a file or from standard input, and chooses its decoder."""

import io
import itertools
import math
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from ..errors import AudioError
from ..util.arrays import Floats
from . import chains, sndfile
from .conditioner import Conditioner, check_format
from .parts import Window, first_part
from .pcm import RawFormat, decode_raw, decode_wave, wave_header
from .reader import CHUNK_BYTES, Reader, UnknownFormat, unreadable
from .recording import Recording, pick_channel
from .signatures import begins_recording, has_magic, is_frame_stream
from .source import DecodedChunk

STANDARD_INPUT = "-"
AUDIO_SUFFIXES = frozenset(
    ".wav .flac .mp3 .ogg .oga .opus .sph .aif .aiff .aifc .au .htk .caf .w64 .wv .ape .m4a .m4b .aac .amr .awb .wma "
    ".mp2 .ac3 .mka .webm .weba .mkv .mp4 .m4v .mov .3gp .3gpp .3g2 .avi .wmv .flv .ogv .mpg .mpeg .mts .m2ts".split()
)
"""For finding recordings in a folder. A file that is named is read whatever it is called."""
_RAW_SUFFIXES = (".raw", ".pcm")
_PLAYLISTS = (b"#extm3u", b"[playlist]", b"ffconcat", b"<?xml", b"<mpd ", b"<asx ", b"http:", b"https:")

FilePath = str | os.PathLike[str]


def open_audio(path: FilePath, raw: RawFormat | None = None, channel: int | None = None) -> Recording:
    """A file, or standard input for "-". `raw` describes audio that turns out to have no header.

    `channel` counts from 1, and None keeps them all.
    """
    reader = _open_file(path)
    return Recording(reader, _decode(reader, raw, path == STANDARD_INPUT), channel)


def open_stored(file: io.RawIOBase, name: str) -> Recording:
    """A file that is open and can seek. The recording closes it."""
    reader = Reader(file, name)
    return Recording(reader, _decode(reader, None, is_input=False))


def read_mono(path: FilePath, start: float = 0.0, end: float | None = None, channel: int | None = None) -> Floats:
    """A recording, or the part between two times, as mono samples at the models' rate."""
    if not 0 <= start < math.inf or (end is not None and not math.isfinite(end)):
        raise AudioError(f"Cannot read {path} from {start} s to {end} s. Check the clip's times.")
    reader = _open_file(path)
    if start and end is not None and not reader.is_pipe:
        if part := sndfile.read_part(reader, start, end):
            reader.file.close()
            check_format(part[1], part[0].shape[1])
            frames = pick_channel(part[0], channel, reader.name)
            conditioner = Conditioner(part[1], frames.shape[1])
            return np.concatenate([conditioner.process(frames), conditioner.finish()])
        reader.rewind()
    with closing(Recording(reader, _decode(reader, None, path == STANDARD_INPUT, start), channel)) as source:
        conditioner, blocks = Conditioner(source.sample_rate, source.channels), []
        left = sys.maxsize if end is None else max(round((end - start) * source.sample_rate), 0)
        for block in source.blocks():
            blocks.append(conditioner.process(block[:left]))
            if (left := left - len(block)) <= 0:
                break
        return np.concatenate([*blocks, conditioner.finish()])


def duration(path: FilePath) -> float:
    """In seconds. The audio is decoded, because many files state no length, or a wrong one."""
    with closing(open_audio(path)) as source:
        return sum(len(block) for block in source.blocks()) / source.sample_rate


def _open_file(path: FilePath) -> Reader:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise AudioError(
                "Standard input is a terminal. Pipe audio in, or use `streamrec listen` for the microphone."
            )
        return Reader(io.FileIO(sys.stdin.fileno(), closefd=False), "Standard input")
    try:
        return Reader(io.FileIO(path), str(path))
    except OSError as cause:
        raise unreadable(str(path), cause) from cause


def _decode(reader: Reader, raw: RawFormat | None, is_input: bool, start: float = 0.0) -> Iterator[DecodedChunk]:
    if not reader.peek(0, 1):
        raise AudioError(f"{reader.name} is empty. Record or copy it again.")
    is_declared_raw = raw is not None or reader.name.lower().endswith(_RAW_SUFFIXES)
    if not has_magic(reader) and (is_declared_raw or (is_input and not _is_known_with_no_magic(reader))):
        yield from _from(start, decode_raw(reader, raw or RawFormat()), reader.name)
        return
    with ExitStack() as copies:
        parts = _parts(reader, copies)
        if (first := next(parts)).is_last:
            yield from _decode_part(first, start, reader.is_pipe)
        else:
            yield from _from(start, _decode_parts(itertools.chain([first], parts), reader.is_pipe), reader.name)


def _is_playlist(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().lower().startswith(_PLAYLISTS)


def _is_known_with_no_magic(reader: Reader) -> bool:
    return _is_playlist(reader.peek(0, 12)) or is_frame_stream(reader)


def _unknown(name: str, head: bytes) -> AudioError:
    if _is_playlist(head):
        return AudioError(
            f"{name} is a playlist or other text, and what it names is not opened. Give the audio itself."
        )
    if head[4:8] == b"ftyp":
        return AudioError(
            f"{name} is an MP4 file that is cut off or damaged, and without its index none of it can be read. "
            "Copy or export it again."
        )
    return AudioError(
        f"{name} is damaged, or is not an audio or video file. "
        "Copy or export it again; for raw samples, give --rate and --encoding."
    )


def _boundary(reader: Reader) -> chains.Boundary | None:
    """For the formats that are decoded as they arrive, how a joined file's next link begins."""
    head = reader.peek(0, 12)
    for boundary in chains.OGG, chains.FLAC, chains.MATROSKA, chains.AMR:
        if head.startswith(boundary.magic):
            return boundary
    is_mpeg = head.startswith((b"G", b"\0\0\x01\xba"))  # Its packets may hold ID3 tags, which begin no link.
    if has_magic(reader) or not is_frame_stream(reader):
        return None
    return chains.MPEG if is_mpeg else chains.ID3


class _Part(NamedTuple):
    """One of the files that were joined end to end, or a run of them that one decoder reads."""

    reader: Reader
    is_wave: bool = False
    boundary: chains.Boundary | None = None
    is_last: bool = False


def _parts(reader: Reader, copies: ExitStack) -> Iterator[_Part]:
    """Each must be decoded before the next is asked for."""
    name = reader.name
    for number in itertools.count(1):
        is_tagged = reader.skip_id3_tags()
        if wave_header(reader):
            yield _Part(reader, is_wave=True)
            if not begins_recording(reader):
                return
            if not reader.is_pipe:
                reader = Reader(Window(reader.file, reader.position), f"Part {number + 1} of {name}")
            continue
        if boundary := _boundary(reader) or (chains.ID3 if is_tagged and not has_magic(reader) else None):
            yield _Part(reader, boundary=boundary, is_last=True)
            return
        if reader.is_pipe:
            # The other formats need to seek. Above all, MP4 often has its index at the end.
            copy = copies.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            while data := reader.read(CHUNK_BYTES):
                copy.write(data)
            copy.flush()
            copy.seek(0)
            reader = Reader(io.FileIO(copy.fileno(), closefd=False), name)
        part, rest = first_part(Window(reader.file, reader.position))
        is_alone = number == 1 and not rest
        yield _Part(Reader(part, name if is_alone else f"Part {number} of {name}"), is_last=not rest)
        if not rest:
            return
        reader = Reader(rest, f"Part {number + 1} of {name}")


def _decode_parts(parts: Iterable[_Part], was_pipe: bool) -> Iterator[DecodedChunk]:
    """A fault in one part is raised once the others are read."""
    seconds, first_fault = 0.0, None
    for part in parts:
        before = seconds
        try:
            for chunk in _decode_part(part, 0, was_pipe):
                seconds += len(chunk.frames) / chunk.sample_rate
                yield chunk._replace(total_seconds=chunk.total_seconds and before + chunk.total_seconds)
        except AudioError as fault:
            first_fault = first_fault or fault
    if first_fault:
        raise first_fault


def _decode_part(part: _Part, start: float, was_pipe: bool) -> Iterator[DecodedChunk]:
    if part.is_wave:
        yield from decode_wave(part.reader)
        return
    head = part.reader.peek(0, 16)
    try:
        yield from _decode_with_library(part.reader, part.boundary, start, was_pipe)
    except UnknownFormat as cause:
        raise _unknown(part.reader.name, head) from cause


def _decode_with_library(
    reader: Reader, boundary: chains.Boundary | None, start: float, was_pipe: bool
) -> Iterator[DecodedChunk]:
    done = 0.0
    if not reader.is_pipe and reader.peek(0, 4) in sndfile.SIGNATURES:
        if (sound := sndfile.open_sound(reader, boundary)) is not None:
            try:
                for chunk in _from(start, sndfile.decode_sound(sound, reader.name, was_pipe), reader.name):
                    done += len(chunk.frames) / chunk.sample_rate
                    yield chunk
                return
            except AudioError:
                # libsndfile stops at damage in FLAC and Ogg. FFmpeg goes on after it, and says where it was.
                if boundary is None:
                    raise
        reader.rewind()
    from .ffmpeg import Decoder  # It takes 0.1 s to load.

    can_seek = start and boundary is chains.MATROSKA and not reader.is_pipe
    decoder = Decoder(reader, None if can_seek else boundary, start)
    try:
        with closing(decoder.chunks()) as chunks:
            if (first := next(chunks, None)) is not None:
                ahead = max(start + done - decoder.skipped, 0)
                yield from _from(ahead, itertools.chain([first], chunks), reader.name, may_be_empty=done > 0)
    except UnknownFormat:
        # libsndfile also knows HTK and some other old formats.
        if boundary or (sound := sndfile.open_sound(reader, None)) is None:
            raise
        yield from _from(start, sndfile.decode_sound(sound, reader.name, was_pipe), reader.name)


def _from(
    start: float, chunks: Iterator[DecodedChunk], name: str, may_be_empty: bool = False
) -> Iterator[DecodedChunk]:
    """Drops the first `start` seconds."""
    for chunk in chunks:
        if start <= (seconds := len(chunk.frames) / chunk.sample_rate):
            yield chunk._replace(frames=chunk.frames[round(start * chunk.sample_rate) :])
            yield from chunks
            return
        start -= seconds
    if start and not may_be_empty:
        raise AudioError(f"{name} ends before the clip begins. Check the file and the clip's times.")
