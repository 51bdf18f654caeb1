"""Groups of plain arrays on disk. They are memory-mapped, never unpickled, and checked before a kernel sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO, ClassVar, Self

import numpy as np

from ..errors import ModelError
from .arrays import Array


def damaged(path: Path, cause: object) -> ModelError:
    return ModelError(f"{path} is missing or damaged ({cause}). Copy the model again, or reinstall streamrec.")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file under another name and then rename it, so that it is never half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".part").open("wb") as file:
        yield file
    path.with_suffix(".part").replace(path)


def check(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} are inconsistent")


def check_offsets(offsets: Array, items: int, limit: int) -> None:
    """`offsets` must bound `items` consecutive runs that end at `limit`."""
    in_order = len(offsets) == items + 1 and bool((offsets[1:] >= offsets[:-1]).all())
    check(in_order and offsets[0] >= 0 and offsets[-1] == limit, "its offsets")


@dataclass(frozen=True)
class StoredArrays:
    """Each field of a subclass is a one-dimensional array, kept as FOLDER/FIELD.npy."""

    TYPES: ClassVar[tuple[str, ...]]

    def validate(self) -> None:
        """Raise ValueError if an index points outside its table."""
        raise NotImplementedError

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for field, dtype in zip(fields(self), self.TYPES, strict=True):
            np.save(folder / f"{field.name}.npy", np.asarray(getattr(self, field.name), dtype))

    @classmethod
    def load(cls, folder: Path) -> Self:
        arrays = []
        for field, dtype in zip(fields(cls), cls.TYPES, strict=True):
            path = folder / f"{field.name}.npy"
            try:
                arrays.append(np.asarray(np.lib.format.open_memmap(path, "r")))
                check(arrays[-1].dtype == dtype and arrays[-1].ndim == 1, "its type and shape")
            except (OSError, ValueError, TokenError, SyntaxError) as cause:
                raise damaged(path, getattr(cause, "strerror", None) or cause) from cause
        group = cls(*arrays)
        try:
            group.validate()
        except ValueError as cause:
            raise damaged(folder, cause) from cause
        return group
