"""The small recurrent networks that work with next to no look-ahead."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.recurrent import RecurrentKernel, stored_sizes
from ...frontend.filterbank import SILENT_ROW
from ...util.arrays import Array, Floats, Ints
from ...util.stored import StoredArrays, check

ROWS_PER_STEP = 2


@dataclass(frozen=True)
class RecurrentNetwork(StoredArrays):
    sizes: Ints
    """Inputs, width, layers and outputs."""
    levels: Array
    """The int8 weights. The field has the name of the stored file."""
    scales: Floats
    biases: Floats

    TYPES = ("int32", "int8", "float32", "float32")

    def validate(self) -> None:
        check(len(self.sizes) == 4 and 0 < self.sizes.min() <= self.sizes.max() <= 4096, "its sizes")
        lengths = len(self.levels), len(self.scales), len(self.biases)
        check(stored_sizes(*self.sizes.tolist()) == lengths, "its weights")

    def fits(self, row_width: int, outputs: int) -> bool:
        return bool(self.sizes[0] == ROWS_PER_STEP * row_width and self.sizes[3] == outputs)

    def kernel(self, normalize: bool) -> RecurrentKernel:
        """With a state of its own. With `normalize`, its outputs are log probabilities."""
        return RecurrentKernel(self.sizes.tolist(), self.levels, self.scales, self.biases, normalize)


class RecurrentScorer:
    """Rows of 10 ms in, log posteriors of 10 ms out."""

    def __init__(self, network: RecurrentNetwork, delay_steps: int = 0) -> None:
        """The network was trained to describe the step that lies `delay_steps` back."""
        self._kernel = network.kernel(normalize=True)
        self._pending: Floats = np.zeros((0, network.sizes[0] // ROWS_PER_STEP), np.float32)
        self._delay_steps = self._unwanted_steps = delay_steps

    def process(self, rows: Floats, last: bool = False) -> Floats:
        if last:
            rows = np.pad(rows, [(0, self._delay_steps * ROWS_PER_STEP), (0, 0)], constant_values=SILENT_ROW)
        rows = np.concatenate([self._pending, rows])
        rows, self._pending = np.split(rows, [len(rows) - len(rows) % ROWS_PER_STEP])
        scores = self._kernel.process(rows.reshape(-1, ROWS_PER_STEP * rows.shape[1]))
        unwanted, self._unwanted_steps = self._unwanted_steps, max(self._unwanted_steps - len(scores), 0)
        return scores[unwanted:].repeat(ROWS_PER_STEP, axis=0)
