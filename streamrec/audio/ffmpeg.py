"""Compressed audio and the sound of videos, through FFmpeg's libraries (PyAV).

FFmpeg is given bytes and never a path, only the demuxers listed here, and no protocol. So a playlist, or a
reference to another file or a URL, cannot be followed.
"""

import logging
import sys
from collections.abc import Generator, Iterator
from typing import Any

import av
import av.logging
import numpy as np
from av.audio.stream import AudioStream
from av.container import InputContainer

from ..errors import AudioError
from ..util.arrays import Floats
from .chains import Boundary, Link
from .conditioner import check_format, to_floats
from .parts import Window
from .reader import Reader, UnknownFormat, cut_off
from .signatures import FRAME_HEADER_BYTES, frame_length, stated_bytes
from .source import BLOCK_SECONDS, DecodedChunk

_DEMUXERS = (
    "aac ac3 aiff amr ape asf au avi caf dss dts eac3 flac flv loas matroska mov mp3 mpc mpc8 mpeg mpegts mxf"
    " nistsphere ogg qcp rm shn tta w64 wav wv"
)
_OPTIONS = {"format_whitelist": ",".join(_DEMUXERS.split()), "protocol_whitelist": "none"}
_PIPE_OPTIONS = {"probesize": "32768", "analyzeduration": "500000"}
"""By default FFmpeg reads 5 s ahead before it decodes, which would hold up a live stream."""
_LONGEST_GAP_SECONDS = {"mov": 3600, "matroska": 3600, "asf": 3600, "flv": 10, "mpeg": 10, "mpegts": 10, "flac": 10}
"""Containers whose timestamps place the sound, and the jump beyond which their clock was just reset."""
_BARE_FRAMES = ("mp3", "aac")
"""With no container around the frames, tags and padding reach the decoder as if they were audio."""
_LOGGED_CUT, _LOGGED_DAMAGE = ("ended prematurely", "partial file"), ("CRC mismatch", "EBML number")
"""Demuxers pass over these faults, and report them only in their log."""
_PREROLL_SECONDS = 0.5
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
"""Before version 19, which has no such argument, PyAV fails on a tag that is not UTF-8."""

_log = logging.getLogger(__name__)
logging.getLogger("libav").addHandler(logging.NullHandler())


def open_container(file: Any, options: dict[str, str]) -> InputContainer:
    container: InputContainer = av.open(file, "r", container_options=options, **_ANY_TAGS)
    return container


def _frames_of(frame: av.AudioFrame) -> Floats:
    samples = frame.to_ndarray()
    return to_floats(samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1))


def _demuxer(container: InputContainer) -> str:
    return container.format.name.partition(",")[0]


class Decoder:
    """Decodes all that it can, and only then raises AudioError for what was missing or damaged."""

    def __init__(self, reader: Reader, boundary: Boundary | None, start: float = 0.0) -> None:
        """With a `boundary` the bytes are read once, link by link. With none the file must be seekable.

        With a `start`, it may pass over audio before that time: `skipped` then says how many seconds.
        """
        self._reader, self._boundary, self._start = reader, boundary, start
        self._file_bytes = 0 if reader.is_pipe else Window(reader.file, 0).size
        self._packet_bytes = self._last_packet = 0
        self._foreign_after: float | None = None
        self.skipped = self._seconds = 0.0
        self._damaged_at: float | None = None
        self._is_cut_off = False

    def chunks(self) -> Generator[DecodedChunk, None, None]:
        if av.logging.get_level() is None:
            av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        if self._boundary is None:
            self._reader.rewind()
            self._is_cut_off = self._file_bytes + 8 < stated_bytes(self._reader)
            self._reader.rewind()
            yield from self._decode(_Seekable(self._reader))
        else:
            yield from self._decode_links(self._boundary)
        name = self._reader.name
        if self._foreign_after is not None:
            raise AudioError(
                f"{name} has a file in another format joined to it after {self._foreign_after:.1f} s, which was not "
                "read. Give the files one by one."
            )
        if self._is_cut_off or (self._damaged_at is not None and self._seconds - self._damaged_at < BLOCK_SECONDS):
            raise cut_off(name, self._seconds)
        if self._damaged_at is not None:
            raise AudioError(
                f"{name} is damaged at {self._damaged_at:.1f} s. It was read to its end, but some audio is missing. "
                "Copy or export it again."
            )

    def _decode_links(self, boundary: Boundary) -> Iterator[DecodedChunk]:
        self._reader.skip_id3_tags()
        while self._reader.peek(0, 1):
            if self._is_cut_off:
                self._note_damage()
            link, is_tag = Link(self._reader, boundary), _is_tag(self._reader.peek(0, 8))
            self._is_cut_off, self._last_packet = False, sys.maxsize
            try:
                yield from self._decode(link)
            except UnknownFormat:
                if not self._seconds:
                    raise
                self._is_cut_off = not is_tag
            while link.read(1 << 16):
                pass
            if link.last_header > self._last_packet and self._foreign_after is None:
                self._foreign_after = self._seconds
            self._reader.skip_id3_tags()
            # Radio servers begin a new link without ending the last.
            self._is_cut_off |= link.is_cut_off and not self._reader.peek(0, 1)

    def _note_damage(self) -> None:
        if self._damaged_at is None:
            self._damaged_at = self._seconds

    def _decode(self, file: Any) -> Iterator[DecodedChunk]:
        is_live = self._reader.is_pipe and self._reader.peek(0, 1) not in (b"G", b"\0")  # MPEG names its streams late.
        options = _OPTIONS | (_PIPE_OPTIONS if is_live else {})
        with av.logging.Capture() as log:
            try:
                container = open_container(file, options)
            except (av.FFmpegError, EOFError, OSError) as cause:
                raise UnknownFormat from cause
            with container:
                yield from self._decode_track(container, self._choose_track(container), log)

    def _choose_track(self, container: InputContainer) -> AudioStream:
        name, tracks = self._reader.name, [track for track in container.streams.audio if track.codec_context]
        if container.streams.audio and not tracks:
            raise AudioError(f"The sound of {name} is in a codec that cannot be decoded. Export it as WAV or AAC.")
        if not tracks and not container.streams.video:
            raise UnknownFormat
        if not tracks:
            raise AudioError(f"{name} has no sound track. Export it again with its audio.")
        if len(tracks) > 1 and not self._seconds and not self._start:
            _log.warning(
                "%s has %d sound tracks, and only the first is read. For the second: ffmpeg -i IN -map 0:a:1 OUT.wav",
                name,
                len(tracks),
            )
        return tracks[0]

    def _packets(self, container: InputContainer, track: AudioStream, log: list[Any]) -> Iterator[Any]:
        """The track's packets, and then None, which flushes a decoder."""
        latest, is_short = 0.0, False
        try:
            for packet in container.demux():
                self._read_log(log)
                if not packet.size:
                    continue
                self._packet_bytes += packet.size
                is_short = packet.is_corrupt
                if packet.pts is not None and packet.time_base:
                    latest = max(latest, float((packet.pts + (packet.duration or 0)) * packet.time_base))
                if packet.stream.index == track.index:
                    if _demuxer(container) in ("mp3", "aac", "ac3"):
                        is_short = packet.size < frame_length(bytes(packet)[:FRAME_HEADER_BYTES])
                    yield packet
        except (av.FFmpegError, OSError):
            is_short = is_short or _demuxer(container) != "aac"  # There, it is just a tag after the last frame.
        self._read_log(log)
        if _demuxer(container) == "flv" and container.duration:
            is_short |= latest < container.duration / av.time_base - 0.5
        self._is_cut_off |= is_short
        yield None

    def _read_log(self, log: list[Any]) -> None:
        for _, _, message in log:
            self._is_cut_off |= any(sign in message for sign in _LOGGED_CUT)
            if any(sign in message for sign in _LOGGED_DAMAGE):
                self._note_damage()
        log.clear()

    def _decode_track(self, container: InputContainer, track: AudioStream, log: list[Any]) -> Iterator[DecodedChunk]:
        demuxer, began = _demuxer(container), self._seconds
        log.clear()  # Probing reads ahead, so the times of its faults are not known.
        longest_gap = _LONGEST_GAP_SECONDS.get(demuxer, 0)
        origin = (container.start_time or 0) / av.time_base - began
        """The timestamp of the recording's time 0."""
        is_seeking = self._boundary is None and demuxer in ("mov", "matroska") and self._start > _PREROLL_SECONDS
        is_seeking = is_seeking and _seek(container, track, origin + self._start - _PREROLL_SECONDS)
        failed_at: float | None = None
        if demuxer == "flac":
            track.codec_context.options = {"err_detect": "crccheck+explode"}
        for packet in self._packets(container, track, log):
            try:
                decoded = track.codec_context.decode(packet)
                # The AAC decoder returns what it got of a bad packet, and only logs the fault.
                has_failed = any(source == "aac" and level <= av.logging.ERROR for level, source, _ in log)
            except av.FFmpegError:
                decoded, has_failed = [], True
            # A capture of a stream may begin in the middle of a frame.
            if has_failed and failed_at is None and packet and self._seconds > began and not _is_tag(bytes(packet)):
                failed_at = self._seconds
            if decoded and not has_failed and packet and packet.pos is not None:
                self._last_packet = packet.pos
            for frame in (frame for frame in decoded if frame.samples):
                frames, rate = _frames_of(frame), frame.sample_rate
                check_format(rate, frames.shape[1])
                if frame.pts is not None and track.time_base and longest_gap:
                    gap = float(frame.pts * track.time_base) - origin - self._seconds
                    if is_seeking:
                        self.skipped = self._seconds = max(gap, 0)
                    elif BLOCK_SECONDS < gap <= longest_gap:
                        if demuxer == "flac":  # Its frames are numbered, so a gap is a loss and not a pause.
                            self._note_damage()
                        yield from self._silence(round(gap * rate), frames.shape[1], rate, container)
                    elif abs(gap) > BLOCK_SECONDS:
                        origin += gap
                is_seeking = False
                yield self._chunk(frames, rate, container)
        if failed_at is not None and (demuxer not in _BARE_FRAMES or self._seconds > failed_at + _PREROLL_SECONDS):
            self._damaged_at = min(failed_at, self._damaged_at or failed_at)
        if demuxer in ("mov", "mp3", "flac") and track.duration and track.time_base and not is_seeking:
            # MP3 states its length only in a Xing header. FFmpeg's estimate needs a file's size, which a link lacks.
            is_stated = demuxer != "mp3" or self._boundary is not None
            missing = float(track.duration * track.time_base) - (self._seconds - began)
            self._is_cut_off |= is_stated and missing > 3 * BLOCK_SECONDS and self._damaged_at is None

    def _silence(self, count: int, channels: int, rate: int, container: InputContainer) -> Iterator[DecodedChunk]:
        """Keeps later words at the times at which a player shows them."""
        for done in range(0, count, rate):
            yield self._chunk(np.zeros((min(rate, count - done), channels), np.float32), rate, container)

    def _chunk(self, frames: Floats, rate: int, container: InputContainer) -> DecodedChunk:
        self._seconds += len(frames) / rate
        if self._boundary is None and container.duration:
            return DecodedChunk(frames, rate, container.duration / av.time_base)
        return DecodedChunk(frames, rate, self._seconds * self._file_bytes / max(self._packet_bytes, 1) or None)


class _Seekable:
    """The file without its name, which FFmpeg would take as a hint of the format and a base for other paths."""

    def __init__(self, reader: Reader) -> None:
        self._file = reader.file
        self.read, self.tell = self._file.read, self._file.tell

    def seek(self, offset: int, whence: int) -> int:
        try:
            return self._file.seek(offset, whence)
        except OSError:
            return -1  # A damaged index may point anywhere.


def _seek(container: InputContainer, track: AudioStream, seconds: float) -> bool:
    try:
        container.seek(int(seconds / (track.time_base or 1)), stream=track)
    except av.FFmpegError:
        return False
    return True


def _is_tag(data: bytes) -> bool:
    """Or padding."""
    return data.startswith((b"TAG", b"ID3", b"APETAGEX", b"LYRICS", bytes(8)))
