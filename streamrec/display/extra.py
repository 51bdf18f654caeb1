"""The packages that only the face tracker and the export need."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import ModelError


@contextmanager
def display_extra(feature: str) -> Iterator[None]:
    """Turn a failed import in the block into an error that names the extra."""
    try:
        yield
    except ImportError as cause:
        remedy = "Run `pip install '.[display]'` in the source folder."
        raise ModelError(f"{feature} cannot run: {cause}. {remedy}") from cause
