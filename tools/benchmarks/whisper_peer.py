"""faster-whisper as the peer: int8, with its defaults, and converted from the same files as ours."""

import re
from pathlib import Path
from typing import Any

from whisper_normalizer.basic import BasicTextNormalizer
from whisper_normalizer.english import EnglishTextNormalizer

from streamrec.util.arrays import Floats
from streamrec.whisper.cache import cache_folder
from streamrec.whisper.quality import WHISPERS

_ENGLISH, _OTHER = EnglishTextNormalizer(), BasicTextNormalizer()


def normalized_words(text: str, language: str = "en") -> list[str]:
    """After Whisper's own normalizer, which makes "$5" and "five dollars" the same."""
    return str(_ENGLISH(re.sub(r"(?i)\bok\b", "okay", text)) if language == "en" else _OTHER(text)).split()


def converted(quality: str) -> Path:
    folder = cache_folder().with_name("benchmark-peer") / quality
    if not (folder / "model.bin").exists():
        from ctranslate2.converters import TransformersConverter

        converter = TransformersConverter(WHISPERS[quality], copy_files=["tokenizer.json"])
        converter.convert(str(folder), quantization="int8", force=True)
    return folder


def load_peer(quality: str, threads: int = 1) -> Any:
    """On one thread it takes the least CPU."""
    from faster_whisper import WhisperModel

    return WhisperModel(str(converted(quality)), compute_type="int8", cpu_threads=threads)


def transcribe(peer: Any, wave: Floats, language: str = "en") -> str:
    """It is told the language, as we are."""
    return "".join(segment.text for segment in peer.transcribe(wave, language=language)[0])
