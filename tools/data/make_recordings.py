"""Synthesizes the demo, the tests' recordings, and the speech after which Whisper's padding is measured.

Piper says a text differently each time, and some takes are unclear. The tests need clear ones, so try a few.
"""

import json
from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice

from streamrec.util.arrays import Floats

ROOT = Path(__file__).parents[2]
RATE = 16000
DEMO = (
    "Hello, and welcome.",
    "You can see these words appear while I am still speaking.",
    "Now try it with your own voice.",
)
TESTS = {
    "weather": ("ljspeech", "The weather will be cold in the morning."),
    "lights": ("john", "Please turn on the light in the kitchen."),
    "order": ("ljspeech", "Can I have a large latte with soy milk?"),
    "coffee": ("ljspeech", "I would like a small coffee."),
    "alarm": ("john", "Wake me at seven thirty on the twenty first."),
    "name": ("ljspeech", "Please send the letter to Zorblax today."),
    "yes": ("ljspeech", "Yes."),
    "no": ("ljspeech", "No."),
    "seven": ("john", "Seven."),
    "story": (
        "john",
        "The old man walked down to the river, and sat there for a long time before he went home to his wife.",
    ),
}
OVER_A_PROMPT = {"okay": ("ljspeech", "Okay."), "uh-huh": ("john", "Uh huh."), "wait": ("john", "Wait, that is wrong.")}
"""These are not in the manifest, which the tests of training read."""
PADDING = {"yes": 0.8, "lights": 2.8, "story": 5.9}
"""The seconds of each, as whisper/conversion.py cuts them apart."""


def speak(voice_name: str, text: str) -> Floats:
    stem = f"en/en_US/{voice_name}/medium/en_US-{voice_name}-medium.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", stem + suffix) for suffix in ("", ".json"))
    voice = PiperVoice.load(model, config)
    wave = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text)])
    resampled: Floats = soxr.resample(wave * 0.5, voice.config.sample_rate, RATE)
    return resampled


def main() -> None:
    demo = np.concatenate([np.pad(speak("john", text), (RATE // 4, RATE)) for text in DEMO])
    soundfile.write(ROOT / "streamrec/cli/demo.opus", demo, RATE, "OPUS", format="OGG", compression_level=0.8)
    with (ROOT / "tests/recordings/manifest.jsonl").open("w") as manifest:
        for name, (voice, text) in TESTS.items():
            soundfile.write(ROOT / f"tests/recordings/{name}.flac", np.pad(speak(voice, text), RATE // 5), RATE)
            print(
                json.dumps({"audio_filepath": f"{name}.flac", "text": text, "speaker": voice, "synthesized": True}),
                file=manifest,
            )
    for name, (voice, text) in OVER_A_PROMPT.items():
        soundfile.write(ROOT / f"tests/recordings/{name}.flac", np.pad(speak(voice, text), RATE // 5), RATE)
    takes = ((soundfile.read(ROOT / f"tests/recordings/{name}.flac")[0], seconds) for name, seconds in PADDING.items())
    speech = np.concatenate([np.pad(wave, (0, 6 * RATE))[: round(seconds * RATE)] for wave, seconds in takes])
    soundfile.write(ROOT / "streamrec/whisper/padding.opus", speech, RATE, "OPUS", format="OGG")


if __name__ == "__main__":
    main()
