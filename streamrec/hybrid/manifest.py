"""The manifest of a model directory, and its table of tied states."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from ..errors import ModelError
from ..util.arrays import Array, Floats
from ..util.schema import Record, read_json, write_json
from ..util.stored import StoredArrays, check
from .acoustic.layout import DELAY_FRAMES

VERSION = 2
FILE_NAME = "model.json"

Weight = Annotated[float, Meta(ge=-100, le=100)]


class Weights(Record, frozen=True):
    """How the search balances its scores. The unit is one nat of the n-gram model."""

    acoustic_scale: Annotated[float, Meta(gt=0, le=10)] = 0.25
    prior_scale: Annotated[float, Meta(ge=0, le=2)] = 0.6
    word_penalty: Weight = 0.0
    pause_cost: Weight = 0.0


class Calibration(Record, frozen=True):
    """Logistic weights for the evidence that `search/confidence.py` lists."""

    word: tuple[Weight, Weight, Weight, Weight, Weight] = (0.3, 0.6, 0.0, -1.4, -0.3)
    phrase: tuple[Weight, Weight, Weight, Weight, Weight, Weight] = (-1.0, 2.5, 0.8, -8.0, -2.7, -0.7)


class Manifest(Record, frozen=True):
    version: Annotated[int, Meta(ge=1)]
    name: str
    phones: Annotated[tuple[str, ...], Meta(min_length=2, max_length=255)]
    attributes: tuple[str, ...]
    weights: Weights = Weights()
    calibration: Calibration = Calibration()
    languages: tuple[str, ...] = ("en",)
    units: Literal["cmudict", "phones", "letters"] = "cmudict"
    delay_frames: Annotated[int, Meta(ge=0, le=4)] = DELAY_FRAMES
    """How far the network's scores lag behind its input, in encoder frames."""
    ancestors: tuple[str, ...] = ()
    """Fingerprints of the networks that this one was fine-tuned from. Their speaker profiles still fit it."""

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        path = folder / FILE_NAME
        if not path.is_file():
            raise ModelError(
                f"{folder} is not a model: it has no {FILE_NAME}. Name a folder made by `streamrec train`."
            )
        return read_json(path, cls, VERSION, ModelError)

    def save(self, folder: Path) -> None:
        write_json(folder / FILE_NAME, self)


@dataclass(frozen=True)
class States(StoredArrays):
    tied: Array
    """The state of each flat context (see `hybrid/acoustic/context.py`). State 0 is silence."""
    log_prior: Floats

    TYPES = ("int16", "float32")

    def validate(self) -> None:
        check(len(self.tied) > 0 and self.tied.min() >= 0 and self.tied.max() < len(self.log_prior), "its states")
        check(bool((np.abs(self.log_prior) < 100).all()), "its priors")
