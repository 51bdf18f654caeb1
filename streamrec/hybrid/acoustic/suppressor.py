"""The noise suppressor: lowers the mel bands that noise has masked, ahead of the wideband networks."""

from pathlib import Path

import numpy as np

from ...frontend.filterbank import BANDS, SILENT_ROW
from ...util.arrays import Floats
from ...util.stored import damaged
from .recurrent import ROWS_PER_STEP, RecurrentNetwork

WARM_UP_ROWS = 16
"""Rows of silence before the stream. From a zero state, it would take a word that begins at once for noise."""


def load_suppressor(model: Path) -> RecurrentNetwork | None:
    """None if the model has none. It is stored in the folder `guard`."""
    network = RecurrentNetwork.load(model / "guard") if (model / "guard").exists() else None
    if network and not network.fits(BANDS, ROWS_PER_STEP * BANDS):
        raise damaged(model / "guard", "it does not fit the filterbank")
    return network


def suppressed(network: RecurrentNetwork, rows: Floats) -> Floats:
    """A whole recording's rows, without an odd last one. A stream runs the same network in its `PipelineKernel`.

    The network gives each mel band a ceiling: the energy that the speech alone is likely to have there. For a band
    that is not masked, the ceiling lies above its energy, so it passes unchanged.
    """
    rows = rows[: len(rows) - len(rows) % ROWS_PER_STEP]
    steps = np.pad(rows, [(WARM_UP_ROWS, 0), (0, 0)], constant_values=SILENT_ROW).reshape(-1, ROWS_PER_STEP * BANDS)
    ceilings = network.kernel(normalize=False).process(steps).reshape(-1, BANDS)[WARM_UP_ROWS:]
    return np.fmin(rows, np.maximum(ceilings, np.float32(SILENT_ROW)))
