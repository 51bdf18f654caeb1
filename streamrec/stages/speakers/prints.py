"""Voice prints: what is kept of a known voice, under its name."""

import os
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from ...errors import AudioError, ProfileError
from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.pipeline import FeaturePipeline
from ...hybrid.model import Model
from ...hybrid.voice import is_speech
from ...util.arrays import Floats
from ...util.schema import Record, read_json
from .clustering import halves
from .encoder import Encoder
from .segments import LONGEST_SECONDS, without_silence

VERSION = 1
LEAST_SECONDS, MOST_SECONDS = 3.0, 120.0
"""Of speech in an enrolment. More than that is not used."""


class VoicePrint(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    name: str
    encoder: str
    seconds: Annotated[float, Meta(gt=0, le=1e4)]
    embeddings: Annotated[list[list[float]], Meta(min_length=1)]
    """Of equally long pieces, as the encoder gave them, so that they outlive a new calibration."""

    @classmethod
    def load(cls, name: str) -> "VoicePrint":
        return read_json(_existing_path(name), cls, VERSION, ProfileError)

    def save(self) -> Path:
        """Whole or not at all, and only its owner can read it."""
        path = _path(self.name)
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as file:
            file.write(msgspec.json.encode(self))
        return Path(file.name).replace(path)

    def pieces(self, encoder: Encoder) -> Floats:
        """The statistics of each."""
        if encoder.name != self.encoder:
            raise ProfileError(f"The voice {self.name} is of another speaker model. {_remedy(self.name)}")
        if any(len(each) != encoder.size for each in self.embeddings):
            raise ProfileError(f"The voice {self.name} is damaged. {_remedy(self.name)}")
        seconds = self.seconds / len(self.embeddings)
        return np.array([encoder.space.statistics(each, seconds) for each in np.array(self.embeddings, np.float32)])


def statistics_of(prints: Sequence[VoicePrint], encoder: Encoder) -> Floats:
    return np.array([each.pieces(encoder).sum(axis=0) for each in prints])


def folder() -> Path:
    data_home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return Path(os.environ.get("STREAMREC_VOICES") or data_home / "streamrec" / "voices")


def stored_names() -> list[str]:
    """In lower case."""
    return sorted(path.stem for path in folder().glob("*.json"))


def remove(name: str) -> None:
    _existing_path(name).unlink()


def checked_name(name: str) -> str:
    """Names cannot leave the folder, so a daemon may take them from its clients."""
    name = unicodedata.normalize("NFC", name.strip())
    letters = "".join(each for each in name if not unicodedata.category(each).startswith("M"))
    if not re.fullmatch(r"\w[\w .'\u2019-]{0,63}", letters) or name.isdecimal() or len(name.encode()) > 200:
        raise ProfileError(
            f"{name[:70]!r} cannot name a voice. Use up to 64 letters, digits, spaces, dots and dashes, but no number."
        )
    return name


def _path(name: str) -> Path:
    return folder() / f"{checked_name(name).lower()}.json"


def _existing_path(name: str) -> Path:
    if not (path := _path(name)).is_file():
        raise ProfileError(f"There is no voice {name!r}. {_remedy(name)}")
    return path


def _remedy(name: str) -> str:
    return f"Record it with `streamrec speakers add {name!r}`."


def speech_of(samples: Floats, model: Model) -> Floats:
    """A mono recording at 16 kHz without what is no speech."""
    chunk = FeaturePipeline(model.network, suppressor=model.suppressor).whole(samples)
    flags = np.concatenate([np.zeros(0, bool), *(is_speech(block.states) for block in chunk.blocks)])
    return without_silence(chunk.samples, flags) if flags.sum() > 10 else samples[:0]


def enrol(name: str, speech: Floats, encoder: Encoder, least_seconds: float = LEAST_SECONDS) -> VoicePrint:
    """Raises AudioError unless there is enough speech, all of one voice."""
    speech = speech[: round(MOST_SECONDS * SAMPLE_RATE)]
    if (seconds := len(speech) / SAMPLE_RATE) < least_seconds:
        found = f"only {seconds:.1f} s of" if seconds else "no"
        raise AudioError(
            f"The recording of {name} has {found} speech. Give at least {least_seconds:g} s; 20 s are better."
        )
    pieces = np.array_split(speech, int(np.ceil(seconds / LONGEST_SECONDS)))
    embeddings = [encoder.embed(piece).astype(float).round(5).tolist() for piece in pieces]
    voice = VoicePrint(VERSION, name, encoder.name, round(seconds, 2), embeddings)
    if halves(encoder.space, voice.pieces(encoder)) is not None:
        raise AudioError(f"The recording of {name} seems to have two voices. Give one in which nobody else speaks.")
    return voice
