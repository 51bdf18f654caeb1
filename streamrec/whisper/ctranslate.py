"""A Whisper in CTranslate2's format, which only the second pass takes."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..contracts.family import Family, Hints
from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord, Result
from ..errors import ModelError
from ..frontend.filterbank import HOP, SAMPLE_RATE
from ..frontend.log_mels import log_mels, normalized
from ..util.arrays import Floats
from .cache import load
from .context import LONGEST_SECONDS
from .family import WhisperFamily

_LIKELY_NO_SPEECH = 0.8
_SHORTEST_SECONDS, _PADDING_SECONDS = 12, 4
"""Less than 30 s saves most of the time, but with much less Whisper begins to repeat itself."""
_TOKENS_A_SECOND = 12


def load_either_format(source: str, threads: int) -> Family:
    """Downloads the model if need be. Raises ModelError."""
    if os.path.isfile(os.path.join(source, "model.bin")):
        return _Converted(Path(source), threads)
    try:
        return WhisperFamily(load(source, may_download=True), threads=threads)
    except ModelError as error:
        if (folder := _converted_on_hub(source)) is None:
            raise error from None
        return _Converted(folder, threads)


def _converted_on_hub(name: str) -> Path | None:
    """A model that is published only in CTranslate2's format."""
    import huggingface_hub as hub

    if os.path.isdir(name):
        return None
    try:
        if not isinstance(weights := hub.try_to_load_from_cache(name, "model.bin"), str):
            hub.get_hf_file_metadata(hub.hf_hub_url(name, "model.bin"), timeout=15)
            return Path(hub.snapshot_download(name, allow_patterns=["*.json", "*.txt", "model.bin"]))
    except Exception:  # The hub's client raises a different type for each way of failing.
        return None
    return Path(weights).parent


class _Converted(Family):
    def __init__(self, folder: Path, threads: int) -> None:
        try:
            import ctranslate2
            from tokenizers import Tokenizer

            self._model = ctranslate2.models.Whisper(str(folder), compute_type="int8", intra_threads=threads)
            self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        except ImportError as cause:
            raise ModelError(f"{folder} is in CTranslate2's format. Run `pip install ctranslate2`.") from cause
        except Exception as cause:  # Both libraries raise plain ones.
            raise ModelError(f"Cannot load {folder}: {cause}. Name a Whisper model with its tokenizer.json.") from cause

    def transcribe(self, audio: Timeline, hints: Hints) -> Result:
        """It gives no times, so each window's text stands as one word."""
        spans = itertools.pairwise(audio.cuts(audio.start, audio.end, LONGEST_SECONDS))
        texts = ((self._text(audio.audio(*span), hints.languages), span) for span in spans)
        return Result([DecodedWord(text, *span, 1.0) for text, span in texts], 1.0)

    def _text(self, wave: Floats, languages: Sequence[str]) -> str:
        from ctranslate2 import StorageView

        seconds = min(max(len(wave) // SAMPLE_RATE + _PADDING_SECONDS, _SHORTEST_SECONDS), 30)
        mels, prompt = log_mels(wave, 0, seconds * SAMPLE_RATE // HOP, self._model.n_mels), ["<|startoftranscript|>"]
        features = np.ascontiguousarray(normalized(mels, float(mels.max())).T[None])
        heard = self._model.encode(StorageView.from_array(features))
        if self._model.is_multilingual:
            known = [token for name in languages if self._tokenizer.token_to_id(token := f"<|{name}|>")]
            if len(known) != 1:
                known = [token for token, _ in self._model.detect_language(heard)[0] if token in known or not known]
            prompt += [known[0], "<|transcribe|>"]
        # CTranslate2 gives at most half of `max_length` new tokens.
        most = min(2 * (8 + _TOKENS_A_SECOND * len(wave) // SAMPLE_RATE), 448)
        options = {"beam_size": 1, "max_length": most, "return_no_speech_prob": True}
        result = self._model.generate(heard, [[*prompt, "<|notimestamps|>"]], **options)[0]
        return "" if result.no_speech_prob > _LIKELY_NO_SPEECH else str(self._tokenizer.decode(result.sequences_ids[0]))
