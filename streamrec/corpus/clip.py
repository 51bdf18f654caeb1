"""One recording of a corpus, and how its audio is found and read."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import soxr

from ..audio.files import AUDIO_SUFFIXES, read_mono
from ..errors import AudioError, CorpusError
from ..frontend.filterbank import SAMPLE_RATE
from ..util.arrays import Floats
from ..util.textfile import read_text


@dataclass(frozen=True)
class Clip:
    audio: Path
    text: str | None
    """None when nobody transcribed it; empty when it holds no speech."""
    speaker: str | None = None
    is_hyper: bool = False
    language: str | None = None
    start: float = 0.0
    end: float | None = None
    """In seconds, when the clip is only a part of its file."""
    channel: int | None = None
    """Counted from 1. None mixes them all."""
    speed: float = 1.0
    """As in Kaldi's speed perturbation: the pitch changes too."""
    listed_at: str = field(default="", compare=False)
    """The file and line that list it, for errors."""

    @property
    def part(self) -> str:
        """A suffix that distinguishes it from the other clips of its file."""
        marks = {
            f"_{self.start:.2f}": self.start,
            f"_ch{self.channel}": self.channel,
            f"_sp{self.speed:g}": self.speed - 1,
        }
        return "".join(mark for mark, applies in marks.items() if applies)

    def read(self) -> Floats:
        """Mono samples at the models' rate. Raises AudioError."""
        try:
            wave = read_mono(self.audio, self.start, self.end, self.channel)
        except AudioError as cause:
            raise AudioError(f"{self.listed_at}: {cause}" if self.listed_at else str(cause)) from cause
        return wave if self.speed == 1 else np.asarray(soxr.resample(wave, SAMPLE_RATE * self.speed, SAMPLE_RATE))


class AudioIndex:
    """Finds the audio under a folder by its name alone."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        files: dict[str, list[Path]] = {}
        for file in audio_files(self._folder):
            files.setdefault(file.stem.lower(), []).append(file)
        return files

    def has(self, name: Path) -> bool:
        return (name.stem if name.suffix.lower() in AUDIO_SUFFIXES else name.name).lower() in self._by_stem

    def find(self, name: Path) -> Path:
        """`name` may lack its suffix and its leading folders. With no such audio, the path does not exist."""
        if name.suffix.lower() in AUDIO_SUFFIXES and os.path.isfile(self._folder / name):
            return self._folder / name
        stem = name.stem if name.suffix.lower() in AUDIO_SUFFIXES else name.name
        found = self._by_stem.get(stem.lower(), [self._folder / name])
        return next((file for file in found if file.parent.name == name.parent.name), found[0])


def audio_files(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._" twin beside each file on a foreign disk.
    return sorted(f for f in folder.rglob("*") if f.suffix.lower() in AUDIO_SUFFIXES and not f.name.startswith("."))


def child(folder: Path, *names: str) -> Path | None:
    """The first of these files that the folder has, in any case."""
    files = {file.name.lower(): file for file in folder.iterdir()}
    return next((files[name] for name in names if name in files and files[name].is_file()), None)


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    lines = enumerate(read_text(path, CorpusError).split("\n"), 1)
    return ((number, line) for number, line in lines if line.strip())


def resolve(listing: Path, written: str) -> Path:
    """A toolkit's paths are relative to where its scripts run, which is most often some folder above the list."""
    candidates = (folder / written for folder in (listing.parent, *listing.resolve().parents[1:4], Path()))
    return next((path for path in candidates if os.path.isfile(path)), listing.parent / written)
