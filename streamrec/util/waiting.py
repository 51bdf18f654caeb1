"""Lines up stages that are ready at different times."""

import numpy as np

from .arrays import Array


class Waiting:
    """A queue of rows that wait for the matching rows of a slower stage."""

    def __init__(self, row_shape: tuple[int, ...], dtype: type) -> None:
        self.rows: Array = np.zeros((0, *row_shape), dtype)

    def add(self, *rows: Array) -> None:
        self.rows = np.concatenate([self.rows, *rows])

    def take(self, count: int) -> Array:
        taken, self.rows = self.rows[:count], self.rows[count:]
        return taken
