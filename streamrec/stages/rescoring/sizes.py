"""Which Whisper hears a turn that deserves more than the usual care."""

from contextlib import suppress

from ...errors import ModelError
from ...whisper.cache import is_installed, load
from ...whisper.quality import WHISPERS, Choice
from ...whisper.search import Beam
from .second_opinion import Scrutiny


def closest(choice: Choice, may_grow: bool) -> Scrutiny:
    """A wide search with the largest model on the machine. A Whisper that the user has named is kept."""
    wide = Scrutiny(
        choice.quality, choice.whisper, margin=14.0, sentences=10, reach=18.0, beam=Beam(3, 3.0, is_distinct=True)
    )
    if may_grow and choice.whisper.source == WHISPERS["good"] and is_installed(WHISPERS["best"]):
        with suppress(ModelError):  # A damaged copy is reported to whoever asks for it by name.
            return wide._replace(quality="best", whisper=load(WHISPERS["best"]))
    return wide
