"""The part of a model directory that labels frames."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from ...config import Estimator, Recognizers
from ...errors import ModelError
from ...frontend.bands import BAND_COUNT, Edges, Structure, check_edges
from ...frontend.filterbank import BANDS
from ...hybrid.acoustic.recurrent import RecurrentNetwork
from ...hybrid.model import Model
from ...util.arrays import Floats
from ...util.schema import Record, read_json, write_json
from ...util.stored import StoredArrays, check, damaged
from .estimators import MOST_PHONES, Counts, DecisionTable, band_evidence, decision_table
from .recognizers import NETWORK_PARAMETERS, DiscreteModel
from .steps import DiphoneModel

VERSION = 1
FILE_NAME = "labels.json"

Weight = Annotated[float, Meta(ge=0, le=100)]


class Balance(Record, frozen=True):
    """How the `Segmenter` weighs its evidence. The unit is one nat of the phone bigram."""

    wideband: Weight = 0.5
    bands: Weight = 0.1
    entry_cost: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    margin: Weight = 0.5
    """The margin by which a new label must beat the last one."""


class LabelManifest(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    edges: Edges
    structure: Structure
    balances: dict[str, Balance]
    """By `LabelsConfig.system`."""

    def __post_init__(self) -> None:
        check_edges(self.edges)


@dataclass(frozen=True)
class PhoneStatistics(StoredArrays):
    log_frame_prior: Floats
    log_occurrence_prior: Floats
    """From phone counts, whatever their duration. It gets more phones right than the frame prior does."""
    log_bigram: Floats

    TYPES = ("float32",) * 3

    def validate(self) -> None:
        phones = len(self.log_frame_prior)
        check(len(self.log_occurrence_prior) == phones and len(self.log_bigram) == phones**2, "its lengths")
        check(all(bool((abs(values) < 100).all()) for values in vars(self).values()), "its probabilities")


@dataclass(frozen=True, repr=False, eq=False)
class LabelModel:
    manifest: LabelManifest
    statistics: PhoneStatistics
    steps: DiphoneModel
    quick: RecurrentNetwork
    """The wideband voter of the `fast` mode."""
    band_networks: list[RecurrentNetwork]
    joint: RecurrentNetwork
    """It integrates the scores of the band networks."""
    discrete: list[DiscreteModel]
    counts: dict[Recognizers, Counts]
    _tables: dict[tuple[Recognizers, Estimator], DecisionTable] = field(default_factory=dict, init=False)

    @classmethod
    def load(cls, folder: Path, states: int, phones: int) -> "LabelModel":
        if not folder.is_dir():
            raise ModelError(f"{folder.parent} gives no labels or cues. Train it with [labels] in its recipe.")
        model = cls(
            read_json(folder / FILE_NAME, LabelManifest, VERSION, ModelError),
            PhoneStatistics.load(folder / "statistics"),
            DiphoneModel.load(folder / "steps"),
            RecurrentNetwork.load(folder / "quick"),
            [RecurrentNetwork.load(folder / f"network{band}") for band in range(BAND_COUNT)],
            RecurrentNetwork.load(folder / "joint"),
            [DiscreteModel.load(folder / f"discrete{band}") for band in range(BAND_COUNT)],
            {"networks": Counts.load(folder / "counts-networks"), "discrete": Counts.load(folder / "counts-discrete")},
        )
        if not (
            model.phones == phones <= MOST_PHONES
            and model.steps.fits(states, phones)
            and model.quick.fits(BANDS, phones)
            and model.joint.fits(BAND_COUNT * phones, phones)
            and all(network.fits(len(NETWORK_PARAMETERS), phones) for network in model.band_networks)
            and all(discrete.phones == phones for discrete in model.discrete)
            and all(counts.cells.max() < phones ** (BAND_COUNT + 1) for counts in model.counts.values())
        ):
            raise damaged(folder, "its parts disagree about the phones")
        return model

    def save(self, folder: Path) -> None:
        self.statistics.save(folder / "statistics")
        self.steps.save(folder / "steps")
        self.quick.save(folder / "quick")
        self.joint.save(folder / "joint")
        for band in range(BAND_COUNT):
            self.band_networks[band].save(folder / f"network{band}")
            self.discrete[band].save(folder / f"discrete{band}")
        for recognizers, counts in self.counts.items():
            counts.save(folder / f"counts-{recognizers}")
        write_json(folder / FILE_NAME, self.manifest)

    @property
    def phones(self) -> int:
        return len(self.statistics.log_frame_prior)

    @cached_property
    def evidence(self) -> dict[Recognizers, tuple[Floats, Floats]]:
        return {recognizers: band_evidence(counts, self.phones) for recognizers, counts in self.counts.items()}

    def table(self, recognizers: Recognizers, estimator: Estimator) -> DecisionTable:
        """Built from the counts on first use, which can take seconds."""
        if (recognizers, estimator) not in self._tables:
            prior = self.statistics.log_occurrence_prior
            self._tables[recognizers, estimator] = decision_table(self.counts[recognizers], estimator, prior)
        return self._tables[recognizers, estimator]


def label_model(model: Model) -> LabelModel:
    """Loaded only for a stream that wants labels or cues. Raises ModelError."""
    return model.part(_load)


def _load(model: Model) -> LabelModel:
    return LabelModel.load(model.path / "labels", model.network.states, len(model.manifest.phones))
