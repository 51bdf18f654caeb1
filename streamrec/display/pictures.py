"""A video's frames as a player shows them, at a steady rate."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
from PIL import Image

from ..errors import AudioError
from .video import open_media, picture_of

_LEAST_RATE, _MOST_RATE = 23, 60


def frame_rate(media: Path) -> Fraction:
    with open_media(media) as container:
        picture = picture_of(container)
        rate = Fraction((picture and (picture.average_rate or picture.guessed_rate)) or 25).limit_denominator(1001)
    # The hand must move smoothly even over a video with few frames, such as a slide show.
    return rate if _LEAST_RATE < rate <= _MOST_RATE else Fraction(30)


def _upright(frame: av.VideoFrame, aspect: float) -> Image.Image:
    """With square pixels, turned as the phone was held, and with even sides for an encoder."""
    width, height = (max(round(side / 2) * 2, 2) for side in (frame.width * aspect, frame.height))
    image = Image.fromarray(frame.to_ndarray(width=width, height=height, format="rgb24"))
    return image.rotate(frame.rotation, expand=True) if frame.rotation in (90, -90, 180, -180, 270) else image


def _frames(media: Path, rate: Fraction, seconds: float) -> Iterator[tuple[av.VideoFrame, float, int]]:
    """Each frame, with its pixels' aspect ratio and the number of ticks that it lasts."""
    count, shown = 0, None
    with open_media(media) as container:
        picture, origin = picture_of(container), (container.start_time or 0) / av.time_base
        assert picture
        aspect = float(picture.sample_aspect_ratio or 1)
        for packet in container.demux(picture):
            try:
                frames = picture.codec_context.decode(packet)
            except av.InvalidDataError:
                continue
            for frame in frames:
                due = count + 1 if frame.time is None else round((frame.time - origin) * rate)
                if shown and due > count:
                    yield shown, aspect, due - count
                    count = due
                shown = frame
    if shown is None:
        raise AudioError(f"The picture of {media} is damaged. Copy or export it again.")
    yield shown, aspect, max(math.ceil(seconds * rate) - count, 1)


def pictures(media: Path, rate: Fraction, seconds: float) -> Iterator[Image.Image]:
    """Yield images of one size for the whole video, and at least `seconds`. A repeated frame is the same object."""
    size = None
    for frame, aspect, ticks in _frames(media, rate, seconds):
        image = _upright(frame, aspect)
        size = size or image.size
        yield from itertools.repeat(image if image.size == size else image.resize(size), ticks)
