"""The picture of a media file."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from av.container import InputContainer
    from av.video import VideoStream


@contextmanager
def open_media(path: Path) -> Iterator["InputContainer"]:
    """Only the file itself is read: with no protocols, a playlist cannot make FFmpeg open what it names."""
    from ..audio.ffmpeg import open_container  # It takes 0.1 s to load.

    with path.open("rb") as file, open_container(file, {"protocol_whitelist": "none"}) as container:
        yield container


def picture_of(container: "InputContainer") -> "VideoStream | None":
    """Cover art does not count."""
    tracks = container.streams.video
    return next((t for t in tracks if t.codec_context and not t.disposition & type(t.disposition).attached_pic), None)


def video_codec(path: Path) -> str | None:
    import av

    with suppress(av.FFmpegError, EOFError, OSError), open_media(path) as container:
        if picture := picture_of(container):
            return picture.codec_context.name
    return None
