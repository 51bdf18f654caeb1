"""Settings. `configs/default.toml` explains each one."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import Meta

from .errors import ConfigError
from .util.schema import Record, parse, read_toml

VERSION = 1
MAX_NBEST = 20
MAX_SPEAKERS = 8
MAX_UTTERANCE_SECONDS = 40.0
"""An utterance is cut here whatever the rules say, which bounds a stream's memory."""
DEFAULT_PUBLISH = "tcp://127.0.0.1:5570"
DEFAULT_CONTROL = "tcp://127.0.0.1:5571"

Probability = Annotated[float, Meta(ge=0, le=1)]
Seconds = Annotated[float, Meta(ge=0, le=86400)]
Beam = Annotated[float, Meta(ge=1, le=100)]
Lag = Annotated[float, Meta(ge=0, le=0.3)]
ModelName = Annotated[str, Meta(pattern=r"^[\w.-]{1,64}\Z")]
Language = Annotated[str, Meta(pattern=r"^[\w-]{1,32}(, ?[\w-]{1,32}){0,199}\Z")]
Prompt = Annotated[str, Meta(max_length=20_000)]
PLUGIN = r"^[\w.]+:\w+\Z"
"""Names something that can be imported, like `package.module:Class`."""
Quality = Literal["auto", "basic", "good", "best"]
QUALITIES: tuple[str, ...] = get_args(Quality)
EXPECTED = ("yes-no", "number", "digits", "spelling", "email", "date", "time")
MAX_DIGITS = 64
Output = Literal["words", "labels", "cues", "turns"]
Eagerness = Literal["low", "medium", "high"]
Mode = Literal["accurate", "fast", "file"]
Speakers = Literal["off", "auto"] | Annotated[int, Meta(ge=1, le=MAX_SPEAKERS)]
StyleMode = Literal["auto", "normal", "hyper", "off"]
DialogueState = Literal["normal", "repeat", "correction", "confirmed"]
Recognizers = Literal["networks", "discrete"]
Estimator = Literal[
    "auto",
    "discounted",
    "independence",
    "two-at-a-time",
    "log-linear-1",
    "log-linear-2",
    "pseudo-bayes",
    "occurrence-weighted",
]


def _expected_kind(given: str) -> str | None:
    """An empty one takes back that of a config file or a daemon."""
    kind = given.strip().lower()
    counted = re.fullmatch("digits:([0-9]{1,3})", kind)
    if kind and kind not in EXPECTED and not (counted and 1 <= int(counted[1]) <= MAX_DIGITS):
        kinds = f"{', '.join(EXPECTED)}, or digits:N with N from 1 to {MAX_DIGITS}"
        raise ValueError(f"expect {given[:40]!r} is no kind of answer. Use one of {kinds}")
    return kind or None


class SearchConfig(Record, frozen=True):
    beam: Beam = 12.0
    grammar_beam: Beam = 32.0
    max_active: Annotated[int, Meta(ge=10, le=100_000)] = 2500
    partial_stability: Probability = 0.75


class EndpointRule(Record, frozen=True):
    silence: Seconds
    max_final_cost: float = float("inf")
    min_length: Seconds = 0.0


class EndpointConfig(Record, frozen=True):
    dictation: tuple[EndpointRule, ...] = (
        EndpointRule(0.36, max_final_cost=4.0),
        EndpointRule(0.8),
        EndpointRule(0.2, min_length=20.0),
    )
    grammar: tuple[EndpointRule, ...] = (
        EndpointRule(0.24, max_final_cost=0.3),
        EndpointRule(1.0, max_final_cost=10.0),
        EndpointRule(1.6),
    )


class LabelsConfig(Record, frozen=True):
    mode: Mode = "accurate"
    voters: Literal["all", "wideband", "bands"] = "all"
    recognizers: Recognizers = "networks"
    estimator: Estimator = "auto"
    band_lag: Lag = 0.1
    lag: Lag = 0.04
    word_lag: Annotated[float, Meta(ge=0, le=10)] = 1.15

    @property
    def lag_frames(self) -> tuple[int, int]:
        """Of the band recognizers and of the last HMM."""
        return (0, 0) if self.mode == "fast" else (round(self.band_lag * 100), round(self.lag * 100))

    @property
    def system(self) -> str:
        """Names the settings that share one balance of their evidence."""
        if self.uses_joint_network:
            return "joint"
        mode = "fast" if self.mode == "fast" else "accurate"
        return f"{mode} {'table' if self.voters == 'bands' and self.uses_table else self.voters}"

    @property
    def uses_table(self) -> bool:
        return self.estimator not in ("auto", "discounted")

    @property
    def uses_joint_network(self) -> bool:
        return self.mode != "fast" and (self.voters, self.recognizers, self.estimator) == ("bands", "networks", "auto")

    @property
    def needs_network(self) -> bool:
        return self.mode != "fast" and self.voters != "bands"


class StyleConfig(Record, frozen=True):
    mode: StyleMode = "auto"
    criterion: Literal["combined", "likelihood", "rate", "pitch", "contour", "dialogue"] = "combined"
    rate_scaling: bool = True
    durations: bool = False
    tree_questions: bool = False
    attributes: bool = False
    combine: bool = True
    contrast: bool = False
    learn: bool = False
    largest: bool = True
    partial: bool = True
    stress: bool = True


class SecondPassConfig(Record, frozen=True):
    enabled: bool = False
    model: Annotated[str, Meta(min_length=1)] = "openai/whisper-small"
    patience: Seconds = 10.0
    punctuate: bool = True
    threads: Annotated[int, Meta(ge=0, le=256)] = 0


class ServerConfig(Record, frozen=True):
    publish: str = DEFAULT_PUBLISH
    control: str = DEFAULT_CONTROL
    vosk: str | None = None
    wyoming: str | None = None
    metrics: str | None = None
    keys: str | None = None
    insecure: bool = False
    origins: tuple[str, ...] = ()
    journal: str | None = None
    models: dict[ModelName, str] = msgspec.field(default_factory=dict)
    log_text: bool = False
    max_streams: Annotated[int, Meta(ge=1, le=10_000)] = 256
    max_load: Annotated[float, Meta(ge=0, le=1)] = 0.85
    idle_seconds: Annotated[float, Meta(gt=0, le=86400)] = 300.0
    http: str | None = None
    api_keys: str | None = None
    hosts: tuple[str, ...] = ()
    max_upload_megabytes: Annotated[float, Meta(gt=0, le=1e6)] = 1000.0
    max_upload_seconds: Annotated[float, Meta(gt=0, le=86400)] = 14400.0
    zeroconf: bool = True
    home_assistant: str | None = None
    home_assistant_token_file: str | None = None

    def __hash__(self) -> int:
        return hash((self.publish, self.control))


class Config(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)] = VERSION
    model: str | None = None
    grammar: str | None = None
    dictionary: str | None = None
    profile: str | None = None
    nbest: Annotated[int, Meta(ge=1, le=MAX_NBEST)] = 1
    threshold: Probability = 0.5
    no_input_seconds: Seconds = 0.0
    push_to_talk: bool = False
    band_guard: bool = True
    skip_silence: bool = True
    emit: Annotated[tuple[Output, ...], Meta(min_length=1, max_length=4)] = ("words",)
    labels: LabelsConfig = LabelsConfig()
    style: StyleConfig = StyleConfig()
    search: SearchConfig = SearchConfig()
    second_pass: SecondPassConfig = SecondPassConfig()
    endpoint: EndpointConfig = EndpointConfig()
    server: ServerConfig = ServerConfig()
    quality: Annotated[str, Meta(min_length=1)] = "auto"
    """One of QUALITIES, a Whisper's name on the hub or its folder, or a PLUGIN."""
    language: Language | None = None
    prompt: Prompt | None = None
    lists: str | None = None
    fallback: bool = False
    wake: str | tuple[str, ...] | None = None
    wake_seconds: Annotated[float, Meta(ge=1, le=86400)] = 6.0
    barge_in_db: Annotated[float, Meta(ge=0, le=60)] = 15.0
    stages: tuple[Annotated[str, Meta(pattern=PLUGIN)], ...] = ()
    translate: bool = False
    speakers: Speakers = "off"
    only: str | tuple[str, ...] | None = None
    speaker_model: str | None = None
    expect: str | None = None
    eagerness: Eagerness = "medium"

    def __post_init__(self) -> None:
        if self.expect is not None:
            msgspec.structs.force_setattr(self, "expect", _expected_kind(self.expect))
        if self.quality.lower() in QUALITIES:
            msgspec.structs.force_setattr(self, "quality", self.quality.lower())
        elif "/" not in self.quality and not os.path.isdir(self.quality) and not re.match(PLUGIN, self.quality):
            raise ValueError(f"quality {self.quality[:40]!r} is none of {', '.join(QUALITIES)}, nor a path with a /")

    @property
    def needs_words(self) -> bool:
        return "words" in self.emit or "turns" in self.emit

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Config":
        """Read a TOML file. Paths in it are relative to the file."""
        config, folder = read_toml(Path(path), cls, VERSION), Path(path).parent

        def resolved(table: Record, *keys: str) -> dict[str, str]:
            return {key: str(folder / Path(value).expanduser()) for key in keys if (value := getattr(table, key))}

        models = {name: str(folder / Path(value).expanduser()) for name, value in config.server.models.items()}
        server = {
            **resolved(config.server, "keys", "api_keys", "journal", "home_assistant_token_file"),
            "models": models,
        }
        if (local := folder / Path(config.second_pass.model).expanduser()).is_dir():
            config = config.replace(second_pass={"model": str(local)})
        if config.quality not in QUALITIES and (local := folder / Path(config.quality).expanduser()).is_dir():
            config = config.replace(quality=str(local.absolute()))
        config = config.replace(**resolved(config, "speaker_model"))
        return config.replace(server=server, **resolved(config, "model", "grammar", "dictionary", "lists"))

    def replace(self, **changes: Any) -> "Config":
        """A checked copy with some settings changed. A change of None is no change; a map changes part of a table."""
        data = msgspec.to_builtins(self)
        for key, value in msgspec.to_builtins(changes).items():
            if isinstance(value, dict) and isinstance(data.get(key), dict):
                data[key] |= {name: item for name, item in value.items() if item is not None}
            elif value is not None:
                data[key] = value
        return parse(data, Config, "Settings", ConfigError)
