"""Speech from Piper's voices, kept in a folder so that every run hears the same takes. Needs `piper-tts`.

Pico (`py-nanotts`) is far quicker, and has more languages. Those that it lacks come from espeak-ng.
"""

import hashlib
import io
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from sets import Take

_FOLDER = Path(__file__).parents[2] / "build" / "synthesized"
_VOICES = ("en_US-ljspeech-medium", "en_US-john-medium", "en_GB-cori-high")
_PICO = {"de": ["de-DE"], "es": ["es-ES"], "fr": ["fr-FR"], "en": ["en-US", "en-GB", "en-US"]}
_TURNS = (0, 1, 0, 1, 0, 1, 2)
"""The last voice is slow to synthesize."""


@cache
def _voice(name: str) -> Any:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    stem = f"en/{name.replace('-', '/')}/{name}.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", stem + suffix) for suffix in ("", ".json"))
    return PiperVoice.load(model, config)


def synthesize(rows: Sequence[dict[str, Any]]) -> list[Take]:
    """Each row's `text`, by the voices in turn."""
    _FOLDER.mkdir(parents=True, exist_ok=True)
    takes = []
    for number, row in enumerate(rows):
        name = _VOICES[_TURNS[number % len(_TURNS)]]
        file = _FOLDER / f"{name}-{hashlib.sha256(row['text'].encode()).hexdigest()[:16]}.flac"
        if not file.exists():
            voice = _voice(name)
            wave = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(row["text"] + ".")])
            soundfile.write(file, np.pad(soxr.resample(wave * 0.5, voice.config.sample_rate, 16000), 4000), 16000)
        takes.append(Take(soundfile.read(file, dtype="float32")[0], row))
    return takes


def synthesize_in(language: str, rows: Sequence[dict[str, Any]], seed: int = 0) -> list[Take]:
    """Each row's `text`, at a random speed and pitch."""
    from py_nanotts import NanoTTS

    random, takes = np.random.default_rng(seed), list[Take]()
    for row in rows:
        speed, pitch = random.uniform(0.85, 1.15, 2).tolist()
        if voices := _PICO.get(language):
            audio = NanoTTS().speak(row["text"] + ".", voices[len(takes) % len(voices)], speed, pitch)
            wave = np.frombuffer(audio, np.int16) / 32768
        else:
            command = ["espeak-ng", "--stdout", f"-v{language}", f"-s{150 * speed:.0f}", f"-p{50 * pitch:.0f}"]
            audio = subprocess.run([*command, row["text"]], capture_output=True, check=True).stdout
            wave = soxr.resample(*soundfile.read(io.BytesIO(audio)), 16000)
        takes.append(Take(np.pad(wave * 0.5, 4000).astype(np.float32), row))
    return takes
