"""What to train on, and for how long. `configs/letters.toml` and `configs/english.toml` explain each key."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from ..frontend.bands import Edges, Structure, check_edges
from ..util.schema import Record, read_toml

VERSION = 1

Weight = Annotated[float, Meta(gt=0, le=100)]
LANGUAGE_TAG = r"^[A-Za-z]{2,3}([-_][A-Za-z0-9]{1,8})*\Z"
Language = Annotated[str, Meta(pattern=LANGUAGE_TAG)]
Minutes = Annotated[float, Meta(gt=0)]
Share = Annotated[float, Meta(ge=0, le=1)]


class AudioCorpus(Record, frozen=True):
    path: str
    weight: Weight = 1.0
    share: Annotated[float, Meta(gt=0, le=1)] = 1.0
    held_out: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    language: Language | None = None


class TextCorpus(Record, frozen=True):
    path: str
    weight: Weight
    min_gain: Annotated[float, Meta(ge=0)] = 0.0
    language: Language | None = None


class LanguageRecipe(Record, frozen=True):
    texts: tuple[TextCorpus, ...] = ()
    transcript_weight: Weight = 0.06
    transcript_min_gain: Annotated[float, Meta(ge=0)] = 0.0
    start_weight: Annotated[float, Meta(ge=0, le=100)] = 0.0
    extra_words: Annotated[int, Meta(ge=0, le=500_000)] = 30_000
    pieces: Annotated[int, Meta(ge=0, le=50_000)] = 0
    megabytes: Annotated[float, Meta(gt=0)] | None = None
    listed_words: Annotated[int, Meta(ge=0, le=500_000)] = 300_000


class UnitRecipe(Record, frozen=True):
    kind: Literal["auto", "letters", "phones"] = "auto"
    dictionary: str | None = None
    context: Annotated[int, Meta(ge=0, le=3)] = 1
    questions: Literal["phonemes", "bottom-up", "hybrid", "singleton"] | None = None
    tagged: bool = False
    skips: bool = True

    def __post_init__(self) -> None:
        if self.tagged and not self.context:
            raise ValueError("tagged needs a context of 1 or more, because the tags are questions of the tree")
        if self.dictionary and self.kind == "letters":
            raise ValueError("a dictionary gives phones, so it does not go with letters")


class Augmentation(Record, frozen=True):
    """The share of the examples that gets each treatment."""

    reverberation: Share = 0.25
    noise: Share = 0.4
    telephone: Share = 0.09
    clipping: Share = 0.04
    codecs: Share = 0.0
    background_talkers: Share = 0.0
    level_jumps: Share = 0.0
    fast_speech: Share = 0.0


class NetworkRecipe(Record, frozen=True):
    kind: Literal["trunk", "plain", "split"] = "trunk"
    sample_rate: Literal[8000, 16000] = 16000
    pretrained: str = "english"
    states: Annotated[int, Meta(ge=100, le=20_000)] | None = None
    minutes: Minutes | None = None
    hours: Annotated[float, Meta(ge=0)] | None = None
    start_shares: Annotated[tuple[Share, ...], Meta(min_length=1)] = (0.0,)
    teacher: str | None = None
    distillation_weight: Weight = 1.0
    learning_rate: Annotated[float, Meta(gt=0, le=0.1)] | None = None
    batch_seconds: Annotated[float, Meta(ge=5, le=1000)] = 40.0
    frame_level_steps: Annotated[int, Meta(ge=0)] = 1000
    guard_minutes: Annotated[float, Meta(ge=0)] = 0.0

    def __post_init__(self) -> None:
        if self.kind == "trunk" and self.sample_rate != 16000:
            raise ValueError('kind = "trunk" takes audio of any rate, so sample_rate is only for plain and split')
        if self.teacher and self.kind != "trunk":
            raise ValueError('a teacher needs kind = "trunk"')

    @property
    def tied_states(self) -> int:
        return self.states or (1200 if self.kind == "trunk" else 555)

    @property
    def rate(self) -> float:
        return self.learning_rate or (3e-4 if self.kind == "trunk" and self.pretrained != "none" else 1.5e-3)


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
    name: str | None = None
    minutes: Minutes | None = None
    speech: Annotated[tuple[AudioCorpus, ...], Meta(min_length=1)] = (AudioCorpus(".", held_out=0.05),)
    noise: tuple[AudioCorpus, ...] = ()
    rooms: tuple[AudioCorpus, ...] = ()
    augmentation: Augmentation = Augmentation()
    units: UnitRecipe = UnitRecipe()
    language: LanguageRecipe = LanguageRecipe()
    network: NetworkRecipe = NetworkRecipe()
    labels: LabelRecipe | None = None
    style: StyleRecipe | None = None

    @property
    def later_minutes(self) -> float:
        """The summed time budgets of the stages after the network."""
        return sum(stage.minutes for stage in (self.labels, self.style) if stage)

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        return read_toml(path, cls, VERSION)
