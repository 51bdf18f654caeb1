"""Reads a file that the browser cannot play, such as 3GP or WMA, and converts its sound to WAV."""

import asyncio
import json
import tempfile
from contextlib import closing
from pathlib import Path

import soundfile

from ..audio.conditioner import Conditioner
from ..audio.files import open_audio
from ..errors import AudioError
from ..frontend.filterbank import SAMPLE_RATE
from ..util.web import WebSocket
from .video import video_codec

MAX_FILE_BYTES = 500_000_000
_MAX_SECONDS, _PIECE_BYTES = 3600, 1 << 20


def _write_wave(original: Path, wave: Path) -> None:
    """After an AudioError, `wave` holds what could be read, if there was any."""
    with closing(open_audio(original)) as source, soundfile.SoundFile(wave, "w", SAMPLE_RATE, 1) as output:
        conditioner = Conditioner(source.sample_rate, source.channels)
        for block in source.blocks():
            output.write(conditioner.process(block).clip(-1, 1))
            if output.frames > _MAX_SECONDS * SAMPLE_RATE:
                return  # The page refuses it for its length.
        output.write(conditioner.finish().clip(-1, 1))


async def convert(page: WebSocket, only_probe: bool) -> None:
    """The page sends the file in pieces, and then its name.

    It gets a WAV file in pieces, and then the picture's codec as `video` and any `warning`; or else a `problem`.
    """
    with tempfile.TemporaryDirectory() as folder:
        original, wave, warning = Path(folder, "original"), Path(folder, "sound.wav"), None
        with original.open("wb") as file:
            while isinstance(message := await page.receive(), bytes):
                if file.tell() + len(message) > MAX_FILE_BYTES:
                    raise AudioError(f"The file is larger than {MAX_FILE_BYTES // 10**6} MB. Cut it into parts.")
                file.write(message)
        try:
            if not only_probe:
                await asyncio.to_thread(_write_wave, original, wave)
        except AudioError as error:
            warning = str(error).replace(str(original), message)
            if "--rate" in warning:  # That advice is for the command line.
                warning = f"{message} is not a video or a recording, or it is damaged. Choose another file."
            if not wave.exists():
                raise AudioError(warning) from error
        if wave.exists():
            with wave.open("rb") as converted:
                while piece := converted.read(_PIECE_BYTES):
                    await page.send(piece)
        await page.send(json.dumps({"video": await asyncio.to_thread(video_codec, original), "warning": warning}))
