"""Reads a Whisper model in the layout of the Hugging Face hub: its JSON files and safetensors, whole or in shards."""

import json
import re
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tokenizers import Tokenizer, decoders, models, pre_tokenizers

from ..errors import ModelError
from ..models.hub import Repository
from ..util.arrays import Floats
from ..util.schema import parse
from ..util.textfile import read_text
from .spec import Spec

WEIGHTS, SHARD_INDEX = "model.safetensors", "model.safetensors.index.json"
_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_LONGEST_HEADER = 10**7
_SPECIAL = ("endoftext", "startoftranscript", "notimestamps", "startofprev", "transcribe", "nospeech", "nocaptions")
_ENGLISH_ONLY_TOKENS = 51864
_LANGUAGE_NAMES = """af:afrikaans am:amharic ar:arabic as:assamese az:azerbaijani ba:bashkir be:belarusian bg:bulgarian
bn:bengali bo:tibetan br:breton bs:bosnian ca:catalan ca:valencian cs:czech cy:welsh da:danish de:german el:greek
en:english es:spanish es:castilian et:estonian eu:basque fa:persian fi:finnish fo:faroese fr:french gl:galician
gu:gujarati ha:hausa haw:hawaiian he:hebrew hi:hindi hr:croatian ht:haitian hu:hungarian hy:armenian id:indonesian
is:icelandic it:italian ja:japanese jw:javanese ka:georgian kk:kazakh km:khmer kn:kannada ko:korean la:latin
lb:luxembourgish lb:letzeburgesch ln:lingala lo:lao lt:lithuanian lv:latvian mg:malagasy mi:maori mk:macedonian
ml:malayalam mn:mongolian mr:marathi ms:malay mt:maltese my:myanmar my:burmese ne:nepali nl:dutch nl:flemish nn:nynorsk
no:norwegian oc:occitan pa:punjabi pa:panjabi pl:polish ps:pashto ps:pushto pt:portuguese ro:romanian ro:moldavian
ro:moldovan ru:russian sa:sanskrit sd:sindhi si:sinhala si:sinhalese sk:slovak sl:slovenian sn:shona so:somali
sq:albanian sr:serbian su:sundanese sv:swedish sw:swahili ta:tamil te:telugu tg:tajik th:thai tk:turkmen tl:tagalog
tr:turkish tt:tatar uk:ukrainian ur:urdu uz:uzbek vi:vietnamese yi:yiddish yo:yoruba yue:cantonese zh:chinese
zh:mandarin"""
_LANGUAGE_CODES = {name: code for code, name in re.findall(r"(\w+):(\w+)", _LANGUAGE_NAMES)}


class Checkpoint:
    """Raises ModelError for a folder that is no Whisper, or is damaged."""

    def __init__(self, folder: Path, has_weights: bool = True) -> None:
        self._folder = folder
        config = self._json("config.json")
        if config.get("model_type") != "whisper":
            raise self._no_whisper(f"its config.json describes {str(config.get('model_type'))[:40]!r}")
        shards = [WEIGHTS] if not (folder / SHARD_INDEX).exists() else shard_names(folder / SHARD_INDEX)
        self._tensors = {name: place for shard in shards if has_weights for name, place in self._header(shard).items()}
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
        languages = {name: number for name, number in marks.items() if len(name) <= 3 and is_multilingual}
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
            "languages": languages,
            "language": _own_language(config, generation, languages),
        }
        spec = parse(fields, Spec, self._folder / "config.json", ModelError)
        if spec.frames < 500 or spec.positions < 32:
            raise self._no_whisper("it takes less than 10 s of audio, or fewer than 32 tokens")
        return spec


def _own_language(config: dict[str, Any], generation: dict[str, Any], languages: dict[str, int]) -> str | None:
    """Fine-tuning records it as `German`, `de` or `<|de|>`, or in older versions as the first forced token."""
    named = "".join(re.findall("[a-z]+", str(generation.get("language") or "").lower())[:1])
    if (code := _LANGUAGE_CODES.get(named, named)) in languages:
        return str(code)
    forced = [dict(each.get("forced_decoder_ids") or ()).get(1) for each in (generation, config)]
    # OpenAI's multilingual models force English in config.json, and their fine-tunes inherit that.
    return next((code for token in forced for code in languages if languages[code] == token and code != "en"), None)


def download(repository: Repository, folder: Path) -> Path:
    """Return the folder that holds the checkpoint: `folder`, or one where another program has downloaded it."""
    if found := repository.in_hub_cache("config.json"):
        with suppress(ModelError):  # That program may have taken only some files.
            Checkpoint(found)
            return found

    def lacking(what: str) -> ModelError:
        return ModelError(f"{repository.name} has no {what}. Name a Whisper model that has, like openai/whisper-base.")

    if "config.json" not in repository:
        raise lacking("config.json")
    if not (is_whole := WEIGHTS in repository) and SHARD_INDEX not in repository:
        raise lacking(WEIGHTS)
    tokenizer = ["tokenizer.json"] if "tokenizer.json" in repository else ["vocab.json", "merges.txt"]
    if not all(file in repository for file in tokenizer):
        raise lacking("tokenizer (tokenizer.json, or vocab.json and merges.txt)")
    optional = ["generation_config.json"] + ([] if "tokenizer.json" in tokenizer else ["added_tokens.json"])
    optional += [] if is_whole else [SHARD_INDEX]
    small = ["config.json", *tokenizer, *(file for file in optional if file in repository)]
    repository.download(small, folder, shows_progress=False)
    Checkpoint(folder, has_weights=False)  # Refuse an unusable model before the long download.
    repository.download([WEIGHTS] if is_whole else shard_names(folder / SHARD_INDEX), folder)
    return folder


def shard_names(index: Path) -> list[str]:
    try:
        names = sorted(set(json.loads(read_text(index, ModelError))["weight_map"].values()))
        if all(re.fullmatch(r"\w[\w.-]*", name) for name in names):
            return names
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise ModelError(f"{index} does not list the model's shards. Download the model again.")
