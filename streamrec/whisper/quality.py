"""Which Whisper, if any, a stream's `quality` and `language` ask for."""

import logging
from functools import cache
from typing import NamedTuple

from ..config import QUALITIES, Config
from ..errors import ConfigError, ModelError
from ..hybrid.model import ENGLISH, Model
from ..text.writing import base_language
from .cache import Report, is_installed, load
from .model import Whisper

_log = logging.getLogger(__name__)

WHISPERS = {"good": "openai/whisper-base", "best": "openai/whisper-small"}


class Choice(NamedTuple):
    quality: str
    whisper: Whisper
    language: str
    """A code that the model knows, or `auto`."""
    is_optional: bool
    """Whether the built-in model may take over when the machine cannot keep up."""


def quality_of(config: Config, model: Model) -> str:
    """`basic`, `good` or `best`. A Whisper that the config names takes the place of `good`."""
    if config.quality != "auto":
        return config.quality if config.quality in QUALITIES else "good"
    has_chosen = model.path != ENGLISH or config.model or config.profile or config.second_pass.enabled
    return "good" if not has_chosen and is_installed(WHISPERS["good"]) else "basic"


def choose_whisper(
    config: Config, model: Model, may_download: bool = False, report: Report = lambda stage, done: None
) -> Choice | None:
    """None for `basic`. Raises ModelError, and ConfigError for a language that nothing here can hear."""
    if (quality := quality_of(config, model)) == "basic":
        hears_several = config.language == "auto" and len(model.manifest.languages) > 1
        if not (hears_several or speaks(model, config.language)):
            raise ConfigError(
                f"The language {config.language!r} needs Whisper, and the quality is basic. "
                "Ask for the quality good or best; `streamrec models get good` downloads the first."
            )
        return None
    is_optional = config.quality == "auto" and speaks(model, config.language)
    source = WHISPERS[quality] if config.quality in QUALITIES else config.quality
    try:
        whisper = load(source, may_download and config.quality != "auto", report)
    except ModelError as error:
        if not is_optional:
            raise
        _warn_once(f"{error} Until then, the quality is basic.")
        return None
    own = (code for code in map(base_language, model.manifest.languages) if code in whisper.languages)
    language = base_language(config.language) if config.language else next(own, "en")
    if language != "auto" and language not in whisper.languages:
        raise ConfigError(
            f"{whisper.source} does not know the language {config.language or language!r}. "
            f"Use auto, or one of: {', '.join(whisper.languages)}."
        )
    return Choice(quality, whisper, language, is_optional)


def speaks(model: Model, language: str | None) -> bool:
    return language is None or base_language(language) in map(base_language, model.manifest.languages)


@cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)
