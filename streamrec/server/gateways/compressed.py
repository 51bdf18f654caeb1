"""Refuses compressed audio where PCM is expected. Read as PCM it is noise, and would silently give no words."""

import re

from ...audio.signatures import FRAME_HEADER_BYTES, frame_length
from ...errors import AudioError

_CONTAINERS = {
    "WebM": rb"\x1aE\xdf\xa3|\x1fC\xb6u",
    "Ogg": rb"OggS",
    "MP4": rb"....(ftyp|styp|moof)",
    "FLAC": rb"fLaC",
    "MP3": rb"ID3[\x02-\x04]\0",
    "AMR": rb"#!AMR",
}
_FRAMES = 3
"""Samples may look like one frame's header by chance, but not like three at the right distances."""


class CompressedAudio(AudioError):
    """The connection must end, since the later pieces cannot be told from samples."""


def refuse_compressed(data: bytes) -> None:
    """`data` is the start of a stream. A WAV header passes: Vosk's own examples send one."""
    name = next((name for name, magic in _CONTAINERS.items() if re.match(magic, data, re.DOTALL)), None)
    if name := name or ("MP3 or AAC" if _has_frames(data) else None):
        raise CompressedAudio(
            f"The audio is compressed ({name}), and PCM is expected. Send raw samples; in a browser, take them from an "
            "AudioWorklet and not from MediaRecorder. Whole files go to /v1/audio/transcriptions of `serve --http`."
        )


def _has_frames(data: bytes) -> bool:
    start = 0
    for _ in range(_FRAMES):
        header = data[start : start + FRAME_HEADER_BYTES]
        if header[:2] != data[:2] or not (length := frame_length(header)):
            return False
        start += length
    return True
