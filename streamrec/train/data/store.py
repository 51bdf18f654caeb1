"""A corpus decoded once to 16 kHz samples on disk, so that every later pass only maps the piece that it needs."""

import hashlib
import itertools
import json
import math
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...audio.files import duration
from ...corpus import Clip, read_corpus
from ...errors import AudioError, CorpusError
from ...frontend.filterbank import SAMPLE_RATE
from ...util.stored import replacing

LONGEST_MINUTES = 30
_DECODED_AT_ONCE = 16
_FEWEST_SPEAKERS = 8
"""With fewer speakers, sentences are held out instead of whole speakers."""


@dataclass(frozen=True)
class _Stretch:
    file: Path
    start: int
    length: int

    def __len__(self) -> int:
        return self.length


@dataclass(frozen=True, eq=False)
class Recording:
    source: NDArray[np.int16] | _Stretch
    text: str | None
    speaker: str
    audio: Path
    language: str | None = None
    listed_at: str = ""

    def __len__(self) -> int:
        return len(self.source)

    @property
    def samples(self) -> NDArray[np.int16]:
        if not isinstance(self.source, _Stretch):
            return self.source
        # One lasting map of the whole file would keep every page that was ever read.
        return np.asarray(np.memmap(self.source.file, np.int16, "r", 2 * self.source.start, len(self)))

    def wave(self) -> NDArray[np.float32]:
        return self.samples.astype(np.float32) / np.float32(32768)


class Skipped(NamedTuple):
    audio: str
    reason: str

    @classmethod
    def of(cls, audio: Path, listed_at: str, reason: str) -> "Skipped":
        return cls(f"{audio} ({listed_at})" if listed_at else str(audio), reason)


class Decoded(NamedTuple):
    recordings: list[Recording]
    skipped: list[Skipped]
    digest: str
    """Changes when a clip is added, mended or given another text."""


def load_recordings(
    corpus: Path, cache: Path, pool: Executor, on_progress: Callable[[float], None], share: float = 1.0
) -> Decoded:
    """An evenly spread `share` of the clips. `cache` is filled on the first call, and again when the audio changes."""
    clips = [clip for n, clip in enumerate(read_corpus(corpus)) if math.ceil(n * share) < math.ceil((n + 1) * share)]
    index, samples_file = cache / "clips.json", cache / "samples.i16"
    audio_digest = _digest(list(map(_identity, clips)))
    saved_digest, lengths = json.loads(index.read_text()) if index.exists() else (None, [])
    if saved_digest != audio_digest:
        cache.mkdir(parents=True, exist_ok=True)
        index.unlink(missing_ok=True)
        lengths = _decode_all(clips, samples_file, pool, on_progress)
        with replacing(index) as file:
            file.write(json.dumps([audio_digest, lengths]).encode())
    recordings, skipped, position = [], [], 0
    for clip, length in zip(clips, lengths, strict=True):
        audio = clip.audio.with_name(clip.audio.name + clip.part) if clip.part else clip.audio
        if isinstance(length, str):
            skipped.append(Skipped.of(audio, clip.listed_at, length))
            continue
        stretch, position = _Stretch(samples_file, position, length), position + length
        speaker = clip.speaker or clip.audio.stem
        recordings.append(Recording(stretch, clip.text, speaker, audio, clip.language, clip.listed_at))
    if not recordings:
        raise CorpusError(
            f"None of the recordings in {corpus} can be read; of {skipped[0].audio}, {skipped[0].reason}. "
            "Check the paths that it lists."
        )
    return Decoded(recordings, skipped, _digest([audio_digest, [clip.text for clip in clips]]))


def hold_out(recordings: Sequence[Recording], share: float) -> tuple[list[Recording], list[Recording]]:
    """Training and held-out recordings, the same on every machine: by speaker, or where those are few by sentence."""
    speakers = {recording.speaker for recording in recordings}
    by_speaker = len(speakers) >= _FEWEST_SPEAKERS and round(share * len(speakers)) > 0
    keys = [recording.speaker if by_speaker else recording.text or recording.audio.name for recording in recordings]
    ordered = sorted(set(keys), key=lambda key: (zlib.crc32(key.encode(errors="replace")), key))
    held = set(ordered[: round(share * len(ordered))])
    training, held_out = ([r for r, k in zip(recordings, keys, strict=True) if (k in held) == side] for side in (0, 1))
    return training, held_out


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _identity(clip: Clip) -> tuple[object, ...]:
    effects = (clip.channel, clip.speed) if clip.channel or clip.speed != 1 else ()
    return clip.audio.name, _size(clip.audio), clip.start, clip.end, *effects


def _size(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else -1
    except (OSError, ValueError):
        return -1


def _decode_all(
    clips: Sequence[Clip], samples_file: Path, pool: Executor, on_progress: Callable[[float], None]
) -> list[int | str]:
    """Each clip's length, or why it has none."""
    lengths: list[int | str] = []
    groups = (clips[first : first + _DECODED_AT_ONCE] for first in range(0, len(clips), _DECODED_AT_ONCE))
    with samples_file.open("wb") as out:
        for samples in itertools.chain.from_iterable(pool.map(_decode, group) for group in groups):
            lengths.append(samples if isinstance(samples, str) else out.write(samples.tobytes()) // 2)
            on_progress(len(lengths) / len(clips))
    return lengths


def _decode(clip: Clip) -> NDArray[np.int16] | str:
    if _size(clip.audio) < 0:
        return "the audio is missing"
    try:
        if (clip.end or duration(clip.audio)) - clip.start > LONGEST_MINUTES * 60:
            return f"it is longer than {LONGEST_MINUTES} minutes"
        wave = clip.read()
    except AudioError:
        return "it is not readable as audio"
    if len(wave) < SAMPLE_RATE // 50 or not wave.any():
        return "it is empty or silent"
    return full_scale(wave - wave.mean())


def full_scale(wave: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.asarray(np.round(wave * (32000 / max(np.abs(wave).max(), 1e-9))), np.int16)
