"""The noise suppressor: lowers the mel bands that noise has masked, ahead of the wideband networks."""

from pathlib import Path

import numpy as np

from ...frontend.filterbank import BANDS, SILENT_ROW
from ...util.arrays import Floats
from ...util.stored import damaged
from .recurrent import ROWS_PER_STEP, RecurrentNetwork, Stepper

WARM_UP_ROWS = 16
"""Rows of silence before the stream. From a zero state, it would take a word that begins at once for noise."""


def load_suppressor(model: Path) -> RecurrentNetwork | None:
    """None if the model has none. It is stored in the folder `guard`."""
    network = RecurrentNetwork.load(model / "guard") if (model / "guard").exists() else None
    if network and not network.fits(BANDS, ROWS_PER_STEP * BANDS):
        raise damaged(model / "guard", "it does not fit the filterbank")
    return network


class NoiseSuppressor:
    """A small network gives each mel band a ceiling: the energy that the speech alone is likely to have there.

    For a band that is not masked, the ceiling lies above its energy, so it passes unchanged.
    Training uses this class. A stream runs the same network inside its `PipelineKernel`.
    """

    def __init__(self, network: RecurrentNetwork) -> None:
        self._stepper = Stepper(network, normalize=False)
        self._stepper.process(np.full((WARM_UP_ROWS, BANDS), SILENT_ROW, np.float32))

    def process(self, rows: Floats) -> Floats:
        """An odd last row waits for the next."""
        rows, ceilings = self._stepper.process(rows)
        return np.fmin(rows, np.maximum(ceilings.reshape(-1, BANDS), np.float32(SILENT_ROW)))
