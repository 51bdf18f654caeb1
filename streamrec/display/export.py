"""Writes a recording as a video with its cues and captions."""

import bisect
import heapq
import itertools
import math
import os
import tempfile
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.frame import Frame
from PIL import Image, ImageDraw, ImageFont

from ..audio.files import open_audio
from ..engine.setup import Setup
from ..errors import AudioError
from ..events import Cue, Event, Partial, Phone
from ..models.store import Report
from ..subtitles import Layout, Subtitle, Subtitler
from ..subtitles.transcript import with_merges
from .face_models import FACES
from .figure import Figure
from .link import EVERYTHING
from .pictures import frame_rate, pictures
from .tracker import Face, Tracker
from .video import video_codec

_H264 = "libx264", "aac", {"crf": "20", "preset": "veryfast"}
_FORMATS = {
    ".mp4": ("mp4", *_H264),
    ".mov": ("mov", *_H264),
    ".mkv": ("matroska", *_H264),
    ".webm": ("webm", "libvpx-vp9", "libopus", {"crf": "30", "b": "0", "deadline": "realtime", "cpu-used": "6"}),
}
_STAGE, _SOUND_RATE, _SAMPLED_RATE = (960, 720), 48000, Fraction(1)
_LOST_SECONDS = 0.7
"""A face that is hidden for less than this keeps its place."""
_FONTS = ("DejaVuSans.ttf", "Arial Unicode.ttf", "Arial.ttf", "arial.ttf", "LiberationSans-Regular.ttf")
_LINE_HEIGHT, _CHARACTER_WIDTH = 1.3, 0.62
"""In font sizes."""


class Exported(NamedTuple):
    cues: int
    faceless_seconds: float
    """How much of the picture had no face, and got the drawn one in a corner."""


class _Heard(NamedTuple):
    events: list[Event]
    seconds: float


def _check_output(media: Path, out: Path) -> None:
    if out.suffix.lower() not in _FORMATS:
        raise AudioError(f"Cannot tell which kind of video {out} should be. End its name in {', '.join(_FORMATS)}.")
    if out.exists() and media.exists() and out.samefile(media):
        raise AudioError(f"{out} is the recording itself. Give --out another name.")
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise AudioError(f"Cannot write {out}. Check its folder and that folder's permissions.")


def _hear(setup: Setup, media: Path, report: Report) -> _Heard:
    events, samples = [], 0
    with closing(open_audio(media)) as source:
        setup = setup.changed(
            emit=sorted({*EVERYTHING, *setup.config.emit}), push_to_talk=False, labels={"mode": "file"}
        )
        stream = setup.recognizer(source.sample_rate, source.channels)
        for block in source.blocks():
            samples += len(block)
            events += [event for event in stream.feed(block) if not isinstance(event, Partial | Phone)]
            report("Listening", min(samples / source.sample_rate / source.seconds, 1) if source.seconds else None)
        return _Heard(with_merges(events + stream.finish()), samples / source.sample_rate)


class _Captions:
    """Drawn in a band below the picture, so that they do not hide the cues at the throat."""

    def __init__(self, heard: _Heard, width: int, height: int) -> None:
        self._size = max(round(min(height / 18, width / 20)), 10)
        self._font: ImageFont.FreeTypeFont | ImageFont.ImageFont = ImageFont.load_default(self._size)
        for name in _FONTS:
            with suppress(OSError):
                self._font = ImageFont.truetype(name, self._size)
                break
        subtitler = Subtitler(Layout(min(max(int((width / self._size - 1) / _CHARACTER_WIDTH), 12), 42)))
        self._all: list[Subtitle] = [each for event in heard.events for each in subtitler.add(event)]
        self._all += subtitler.end(heard.seconds)
        self.height = 2 * round(self._size * (_LINE_HEIGHT + 0.3))

    def draw(self, image: Image.Image, time: float) -> None:
        index = bisect.bisect_right(self._all, time, key=lambda subtitle: subtitle.start) - 1
        if index >= 0 and time < self._all[index].end:
            for row, line in enumerate(self._all[index].lines):
                top = image.height - self.height + self._size * (0.3 + row * _LINE_HEIGHT)
                ImageDraw.Draw(image).text((self._size / 2, top), line, "white", self._font)


def _sound(media: Path) -> Generator[av.AudioFrame, None, None]:
    """Decode with the recognizer's reader, so that sound and cues stay in sync."""
    with closing(open_audio(media)) as source:
        position, rate = 0, round(source.sample_rate)
        for block in (block.reshape(len(block), -1) for block in source.blocks() if len(block)):
            samples = block if block.shape[1] == 2 else block.mean(axis=1, keepdims=True).repeat(2, axis=1)
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples, "f").reshape(1, -1), "flt", "stereo")
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), position
            position += len(block)
            yield frame


class _Painter:
    def __init__(self, media: Path, heard: _Heard, tracker: Tracker | None, left: bool) -> None:
        self._figure, self._tracker = Figure(heard.events, left), tracker
        self.rate, self.faceless_seconds = frame_rate(media) if tracker else Fraction(25), 0.0
        if tracker:
            shown = pictures(media, self.rate, heard.seconds)
        else:
            backdrop = Image.new("RGB", _STAGE, self._figure.backdrop)
            shown = itertools.repeat(backdrop, max(math.ceil(heard.seconds * self.rate), 1))
        first = next(shown)
        self._left, right, bottom = self._margins(media, tracker) if tracker else (0, 0, 0)
        self._stage = self._left + first.width + right, first.height + bottom
        self._pictures, self._captions = itertools.chain([first], shown), _Captions(heard, *self._stage)
        self.size = self._stage[0], self._stage[1] + self._captions.height

    def _margins(self, media: Path, tracker: Tracker) -> list[int]:
        """Margins that fit the hand in 95% of the frames, rounded to even sizes for the encoder."""
        sampled = pictures(media, _SAMPLED_RATE, 0)
        needed = [self._figure.margins(face, image.size) for image in sampled if (face := tracker.follow(image))]
        return [2 * math.ceil(margin / 2) for margin in np.percentile(needed or [(0, 0, 0)], 95, axis=0)]

    def frames(self) -> Iterator[av.VideoFrame]:
        face: Face | None = None
        seen, before, seen_at = None, None, 0.0
        for number, picture in enumerate(self._pictures):
            time = float(number / self.rate)
            if self._tracker:
                seen = seen if picture is before else self._tracker.follow(picture)
                if seen or time - seen_at > _LOST_SECONDS:
                    face, seen_at = seen and seen._replace(x=seen.x + self._left), time
                before, self.faceless_seconds = picture, self.faceless_seconds + (face is None) / float(self.rate)
            stage, whole = Image.new("RGB", self._stage, self._figure.backdrop), Image.new("RGB", self.size)
            stage.paste(picture, (self._left, 0))
            self._figure.draw(stage, self._figure.at(time, face, self._stage if self._tracker else None))
            whole.paste(stage)
            self._captions.draw(whole, time)
            frame = av.VideoFrame.from_ndarray(np.asarray(whole), "rgb24")
            frame = frame.reformat(format="yuv420p", dst_colorspace="ITU709")
            frame.time_base, frame.pts = 1 / self.rate, number
            yield frame


def _time_of(frame: Frame) -> float:
    return frame.time or 0.0


def _encode(media: Path, file: Path, painter: _Painter, seconds: float, report: Report) -> None:
    muxer, picture_codec, sound_codec, options = _FORMATS[file.suffix.lower()]
    with av.open(str(file), "w", muxer, container_options={"movflags": "+faststart"}) as output:
        picture = output.add_stream(picture_codec, painter.rate, options)
        sound = output.add_stream(sound_codec, _SOUND_RATE, layout="stereo")
        assert isinstance(picture, av.VideoStream) and isinstance(sound, av.AudioStream)
        picture.codec_context.width, picture.codec_context.height = painter.size
        picture.codec_context.pix_fmt, picture.codec_context.colorspace = "yuv420p", 1  # BT.709
        with closing(_sound(media)) as sounds:
            for frame in heapq.merge(painter.frames(), sounds, key=_time_of):
                if isinstance(frame, av.VideoFrame):
                    output.mux(picture.encode(frame))
                    report("Drawing", min(_time_of(frame) / max(seconds, 1), 1))
                elif isinstance(frame, av.AudioFrame):
                    output.mux(sound.encode(frame))
        output.mux([*picture.encode(None), *sound.encode(None)])


def export(setup: Setup, media: Path, out: Path, report: Report, left: bool = False) -> Exported:
    """`out` appears whole or not at all. A recording with no picture gets the drawn face."""
    _check_output(media, out)
    has_picture = video_codec(media) is not None
    if has_picture:
        FACES.get(report)
    tracker = Tracker() if has_picture else None
    heard = _hear(setup, media, report)
    try:
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".streamrec-") as folder:
            report("Framing the picture", None)
            painter = _Painter(media, heard, tracker, left)
            _encode(media, Path(folder, out.name), painter, heard.seconds, report)
            Path(folder, out.name).replace(out)
    except (av.FFmpegError, OSError) as cause:
        raise AudioError(f"Cannot make {out} ({cause.strerror}). Check the recording and the disk's space.") from cause
    return Exported(sum(isinstance(event, Cue) for event in heard.events), painter.faceless_seconds)
