"""Reads a Whisper model in the layout of the Hugging Face hub: its JSON files and safetensors, whole or in shards."""

import json
import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from ..errors import ModelError
from ..util.arrays import Floats
from ..util.schema import parse
from ..util.textfile import read_text
from .spec import Spec

WEIGHTS, SHARD_INDEX = "model.safetensors", "model.safetensors.index.json"
_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_LONGEST_HEADER = 10**7
_SPECIAL = ("endoftext", "startoftranscript", "notimestamps", "startofprev", "transcribe", "nospeech", "nocaptions")
_ENGLISH_ONLY_TOKENS = 51864


class Checkpoint:
    """Raises ModelError for a folder that is no Whisper, or is damaged."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        config = self._json("config.json")
        if config.get("model_type") != "whisper":
            raise self._no_whisper(f"its config.json describes {str(config.get('model_type'))[:40]!r}")
        shards = [WEIGHTS] if not (folder / SHARD_INDEX).exists() else shard_names(folder / SHARD_INDEX)
        self._tensors = {name: place for shard in shards for name, place in self._header(shard).items()}
        self.tokenizer = self._tokenizer()
        try:
            self.spec = self._spec(config)
        except (KeyError, TypeError, ValueError, AttributeError) as cause:
            raise self._no_whisper(f"its configuration lacks or garbles {cause}") from cause

    def __contains__(self, name: str) -> bool:
        return name in self._tensors

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self._tensors:
            raise self._no_whisper(f"it has no tensor {name}")
        return self._tensors[name][3]

    def tensor(self, name: str, *shape: int) -> Floats:
        if self.shape(name) != shape:
            raise self._no_whisper(f"{name} has the shape {self.shape(name)}, and config.json implies {shape}")
        path, offset, kind, _ = self._tensors[name]
        stored = np.fromfile(path, _TYPES[kind], prod(shape), offset=offset).reshape(shape)
        if kind == "BF16":
            stored = (stored.astype(np.uint32) << 16).view(np.float32)
        if not np.isfinite(stored).all():
            raise self._no_whisper(f"{name} holds values that are not numbers")
        return stored.astype(np.float32, copy=False)

    def _no_whisper(self, reason: str) -> ModelError:
        return ModelError(
            f"{self._folder} is not a whole Whisper model: {reason}. "
            f"Name a folder with a Whisper's config.json, tokenizer.json and {WEIGHTS}, or download it again."
        )

    def _json(self, name: str, is_optional: bool = False) -> dict[str, Any]:
        if not (self._folder / name).is_file():
            if is_optional:
                return {}
            raise self._no_whisper(f"it has no {name}")
        try:
            return dict(json.loads(read_text(self._folder / name, ModelError)))
        except (ValueError, TypeError, RecursionError) as cause:
            raise self._no_whisper(f"its {name} is damaged") from cause

    def _header(self, name: str) -> dict[str, tuple[Path, int, str, tuple[int, ...]]]:
        # Read here, because the safetensors library gives numpy no bfloat16.
        path, found = self._folder / name, {}
        if not path.is_file():
            raise self._no_whisper(f"it has no {name}")
        try:
            with path.open("rb") as file:
                length = int.from_bytes(file.read(8), "little")
                header = json.loads(file.read(min(length, _LONGEST_HEADER)))
            for key, entry in header.items():
                if key != "__metadata__" and entry["dtype"] in _TYPES:
                    offset, shape = 8 + length + entry["data_offsets"][0], tuple(entry["shape"])
                    if offset + prod(shape) * np.dtype(_TYPES[entry["dtype"]]).itemsize > path.stat().st_size:
                        raise self._no_whisper(f"{name} is cut short")
                    found[key.removeprefix("model.")] = path, offset, entry["dtype"], shape
        except (OSError, ValueError, TypeError, KeyError, AttributeError, IndexError) as cause:
            raise self._no_whisper(f"{name} cannot be read as safetensors") from cause
        return found

    def _tokenizer(self) -> Tokenizer:
        folder = self._folder
        if not (folder / "tokenizer.json").is_file() and not (folder / "merges.txt").is_file():
            raise self._no_whisper("it has no tokenizer.json")
        try:
            if (folder / "tokenizer.json").is_file():
                return Tokenizer.from_str(read_text(folder / "tokenizer.json", ModelError))
            tokenizer = Tokenizer(models.BPE.from_file(str(folder / "vocab.json"), str(folder / "merges.txt")))
        except Exception as cause:  # The library raises plain ones.
            raise self._no_whisper("its tokenizer is damaged") from cause
        tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
        tokenizer.decoder = decoders.ByteLevel()
        added = self._json("added_tokens.json", is_optional=True)
        tokenizer.add_special_tokens(sorted(added, key=added.__getitem__))
        return tokenizer

    def _spec(self, config: dict[str, Any]) -> Spec:
        generation = self._json("generation_config.json", is_optional=True)
        tokens, layers, heads = config["vocab_size"], config["decoder_layers"], config["decoder_attention_heads"]
        marks = {
            name[2:-2]: number
            for name, number in self.tokenizer.get_vocab().items()
            if re.fullmatch(r"<\|[a-z]+\|>", name) and number < tokens
        }
        if missing := [name for name in _SPECIAL[:3] if name not in marks]:
            raise self._no_whisper(f"its tokenizer has no <|{missing[0]}|>")
        if config.get("activation_function", "gelu") != "gelu":
            raise self._no_whisper("its activation function is not GELU")
        if config["d_model"] % heads or config["d_model"] % config["encoder_attention_heads"]:
            raise self._no_whisper("its heads do not divide its width")
        # A distilled model may still list the heads of its teacher's layers.
        aligning = [(a, b) for a, b in generation.get("alignment_heads") or () if 0 <= a < layers and 0 <= b < heads]
        is_multilingual = generation.get("is_multilingual", tokens != _ENGLISH_ONLY_TOKENS) and "transcribe" in marks
        suppressed = generation.get("suppress_tokens") or config.get("suppress_tokens") or ()
        fields = {
            "bands": config["num_mel_bins"],
            "width": config["d_model"],
            "encoder_layers": config["encoder_layers"],
            "decoder_layers": layers,
            "encoder_heads": config["encoder_attention_heads"],
            "decoder_heads": heads,
            "frames": config["max_source_positions"],
            "positions": config["max_target_positions"],
            "tokens": tokens,
            "alignment_heads": aligning or [(a, b) for a in range(layers // 2, layers) for b in range(heads)],
            "suppressed": [token for token in suppressed if 0 <= token < tokens],
            "special": {name.replace("nocaptions", "nospeech"): marks[name] for name in _SPECIAL if name in marks},
            "languages": {name: number for name, number in marks.items() if len(name) <= 3 and is_multilingual},
        }
        spec = parse(fields, Spec, self._folder / "config.json", ModelError)
        if spec.frames < 500 or spec.positions < 32:
            raise self._no_whisper("it takes less than 10 s of audio, or fewer than 32 tokens")
        return spec


def shard_names(index: Path) -> list[str]:
    try:
        names = sorted(set(json.loads(read_text(index, ModelError))["weight_map"].values()))
        if all(re.fullmatch(r"\w[\w.-]*", name) for name in names):
            return names
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise ModelError(f"{index} does not list the model's shards. Download the model again.")
