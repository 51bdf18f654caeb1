"""A corpus decoded once to 16 kHz samples on disk, so that every later pass only maps it."""

import json
import logging
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from ..corpus import Clip, read_corpus
from ..errors import CorpusError

_log = logging.getLogger(__name__)
_RATE = 16000


@dataclass(frozen=True)
class Recording:
    samples: NDArray[np.int16]
    text: str | None
    speaker: str
    audio: Path

    def wave(self) -> NDArray[np.float32]:
        return self.samples.astype(np.float32) / np.float32(32768)


def load_recordings(corpus: Path, cache: Path) -> list[Recording]:
    """The corpus's readable recordings; `cache` is a folder that is filled on the first call."""
    index, samples_file = cache / "index.json", cache / "samples.i16"
    if not index.exists():
        cache.mkdir(parents=True, exist_ok=True)
        unfinished = index.with_suffix(".part")
        unfinished.write_text(json.dumps(_decode_all(corpus, samples_file)))
        unfinished.replace(index)
    samples = np.asarray(np.memmap(samples_file, np.int16, "r"))
    return [
        Recording(samples[start:end], text, speaker, Path(audio))
        for start, end, text, speaker, audio in json.loads(index.read_text())
    ]


def hold_out(recordings: list[Recording], share: float) -> tuple[list[Recording], list[Recording]]:
    """Split by speaker into training and held-out recordings, the same way on every machine."""
    speakers = sorted({recording.speaker for recording in recordings}, key=lambda name: zlib.crc32(name.encode()))
    held = set(speakers[: round(share * len(speakers))])
    return [r for r in recordings if r.speaker not in held], [r for r in recordings if r.speaker in held]


def _decode_all(corpus: Path, samples_file: Path) -> list[tuple[int, int, str | None, str, str]]:
    rows, position = [], 0
    with samples_file.open("wb") as out:
        for clip in read_corpus(corpus):
            try:
                samples = _decode(clip)
            except (soundfile.SoundFileError, ValueError) as error:
                _log.warning("Skipped %s: %s", clip.audio, error)
                continue
            out.write(samples.tobytes())
            speaker = clip.speaker or clip.audio.stem
            rows.append((position, position + len(samples), clip.text, speaker, str(clip.audio.resolve())))
            position += len(samples)
    if not rows:
        raise CorpusError(f"None of the recordings in {corpus} can be read. Check the paths that it lists.")
    return rows


def _decode(clip: Clip) -> NDArray[np.int16]:
    channels, rate = soundfile.read(clip.audio, dtype="float32", always_2d=True)
    wave = channels.mean(axis=1)
    wave = soxr.resample(wave - wave.mean(), rate, _RATE)
    return full_scale(wave)


def full_scale(wave: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.asarray(np.round(wave * (32000 / max(np.abs(wave).max(), 1e-9))), np.int16)
