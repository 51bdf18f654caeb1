"""What the benchmarks share: the evaluation sets, noise to add to them, and tables."""

import argparse
import itertools
import json
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from streamrec import Recognizer
from streamrec.audio.files import read_mono
from streamrec.evaluation.scoring import compare
from streamrec.events import Final
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.hybrid.model import Model
from streamrec.text.lexicon.phones import PHONES
from streamrec.text.spoken import spoken_words
from streamrec.util.arrays import Array, Floats

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Take:
    wave: Floats
    row: dict[str, Any]

    @property
    def words(self) -> list[str]:
        return spoken_words(self.row["text"])

    @property
    def seconds(self) -> float:
        return len(self.wave) / SAMPLE_RATE

    def phones(self, model: Model) -> list[str]:
        """Each word by its first pronunciation in the dictionary, however it was said."""
        return [PHONES[phone] for word in self.words for phone in model.pronouncer.pronounce(word)[0]]

    def with_noise(self, noise: Array, decibels: float) -> "Take":
        """`decibels` is the ratio of the whole recording's power to that of the noise."""
        gain = np.sqrt(np.mean(self.wave**2) / np.mean(noise**2)) * 10 ** (-decibels / 20)
        return Take((self.wave + gain * noise).astype(np.float32), self.row)


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with sets/NAME/manifest.jsonl and grammars/")
    parser.add_argument("--model", help="a model directory, instead of the English model")
    return parser


def read_set(data: Path, name: str, every: int = 1) -> list[Take]:
    return read_manifest(data / "sets" / name / "manifest.jsonl", every)


def read_manifest(file: Path, every: int = 1) -> list[Take]:
    rows = map(json.loads, file.read_text().splitlines()[::every])
    return [Take(read_mono(file.parent / row["audio_filepath"]), row) for row in rows]


def in_noise(takes: Sequence[Take], sounds: Sequence[Take], decibels: float) -> list[Take]:
    """The noise is the `sounds` set end to end, without its silences, and with each clip at one level."""
    random, pieces = np.random.default_rng(0), [sound.wave[np.abs(sound.wave) > 1e-4] for sound in sounds]
    noise = np.concatenate([piece / piece.std() for piece in pieces])
    starts = random.integers(len(noise), size=len(takes))
    return [
        take.with_noise(noise.take(start + np.arange(len(take.wave)), mode="wrap"), decibels)
        for take, start in zip(takes, starts, strict=True)
    ]


def in_a_room(takes: Sequence[Take]) -> list[Take]:
    """Simulated: the echoes die by 60 dB in 0.4 s, and have half the energy of the direct sound."""
    random, seconds, heard = np.random.default_rng(0), np.arange(SAMPLE_RATE * 2 // 5) / SAMPLE_RATE, []
    for take in takes:
        echoes = random.standard_normal(len(seconds)) * 1000 ** (-seconds / 0.4) * (seconds > 0.003)
        response, size = (seconds == 0) + echoes / np.sqrt(2 * echoes @ echoes), len(take.wave) + len(seconds)
        wave = np.fft.irfft(np.fft.rfft(take.wave, size) * np.fft.rfft(response, size), size)
        heard.append(Take(wave.astype(np.float32), take.row))
    return heard


def through_rooms(takes: Sequence[Take], rooms: Sequence[Take]) -> list[Take]:
    """Convolved with the measured responses in turn, at the level that each had."""
    heard = []
    for take, room in zip(takes, itertools.cycle(rooms)):
        response = room.wave[max(int(np.abs(room.wave).argmax()) - 40, 0) :][:SAMPLE_RATE]
        size = 1 << (len(take.wave) + len(response)).bit_length()
        wave = np.fft.irfft(np.fft.rfft(take.wave, size) * np.fft.rfft(response, size))[: len(take.wave) + 4000]
        heard.append(Take((wave * take.wave.std() / wave.std()).astype(np.float32), take.row))
    return heard


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(work, items))


def finals(recognizer: Recognizer, take: Take) -> list[Final]:
    return [event for event in recognizer.feed(take.wave) + recognizer.finish() if isinstance(event, Final)]


def word_errors(new_recognizer: Callable[[], Recognizer], takes: Sequence[Take]) -> int:
    def errors(take: Take) -> int:
        return compare(take.words, spoken_words(" ".join(final.text for final in finals(new_recognizer(), take))))[0]

    return sum(on_all_cores(errors, takes))


def share(flags: Iterable[bool]) -> str:
    return f"{np.mean(list(flags)):.1%}"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")
