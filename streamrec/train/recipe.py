"""What to train on, and for how long. `configs/english.toml` explains each key."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ..frontend.bands import Edges, Structure, check_edges
from ..schema import Record, read_toml

VERSION = 1

Weight = Annotated[float, Meta(gt=0, le=100)]


class AudioCorpus(Record, frozen=True):
    path: str
    weight: Weight = 1.0
    held_out: Annotated[float, Meta(ge=0, le=0.5)] = 0.0


class TextCorpus(Record, frozen=True):
    path: str
    weight: Weight
    min_gain: Annotated[float, Meta(ge=0)] = 0.0


class LanguageRecipe(Record, frozen=True):
    texts: tuple[TextCorpus, ...] = ()
    transcript_weight: Weight = 0.06
    transcript_min_gain: Annotated[float, Meta(ge=0)] = 0.0
    extra_words: Annotated[int, Meta(ge=0, le=500_000)] = 30_000


class NetworkRecipe(Record, frozen=True):
    pretrained: str = "openai/whisper-tiny"
    states: Annotated[int, Meta(ge=100, le=20_000)] = 1200
    minutes: Annotated[float, Meta(gt=0)] = 90.0
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] = 3e-4
    batch_seconds: Annotated[float, Meta(ge=5, le=1000)] = 40.0
    frame_level_steps: Annotated[int, Meta(ge=0)] = 1000
    guard_minutes: Annotated[float, Meta(ge=0)] = 0.0


class LabelRecipe(Record, frozen=True):
    edges: Edges = (100, 700, 1400, 2800, 7000)
    structure: Structure = "cepstrum"
    minutes: Annotated[float, Meta(gt=0)] = 15.0

    def __post_init__(self) -> None:
        check_edges(self.edges)


class StyleRecipe(Record, frozen=True):
    hours: Annotated[float, Meta(gt=0, le=100)] = 0.75
    minutes: Annotated[float, Meta(gt=0)] = 5.0


class Recipe(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)] = VERSION
    name: str = "english"
    speech: Annotated[tuple[AudioCorpus, ...], Meta(min_length=1)] = (AudioCorpus(".", held_out=0.05),)
    noise: tuple[AudioCorpus, ...] = ()
    language: LanguageRecipe = LanguageRecipe()
    network: NetworkRecipe = NetworkRecipe()
    labels: LabelRecipe | None = None
    style: StyleRecipe | None = None

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        return read_toml(path, cls, VERSION)
