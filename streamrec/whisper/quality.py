"""Which Whisper, if any, a stream's `quality` and `language` ask for."""

import logging
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from ..config import QUALITIES, Config
from ..errors import ConfigError, ModelError
from ..models.store import Report, no_report
from ..text.languages import known_code, language_tags
from ..text.writing import base_language, speaks
from .cache import PINS, is_installed, load
from .model import Whisper

_log = logging.getLogger(__name__)

WHISPERS = {pin.name: pin.source for pin in PINS}


class Choice(NamedTuple):
    quality: str
    whisper: Whisper
    languages: tuple[str, ...]
    """Codes that the model knows. With none, any may be spoken."""
    is_optional: bool
    """Whether the built-in model may take over when the machine cannot keep up."""


def quality_of(config: Config, has_custom_model: bool) -> str:
    """`basic`, `good` or `best`. A Whisper that the config names takes the place of `good`."""
    if config.quality != "auto":
        return config.quality if config.quality in QUALITIES else "good"
    has_chosen = has_custom_model or config.model or config.profile or config.second_pass.enabled
    return "good" if not has_chosen and is_installed(WHISPERS["good"]) else "basic"


def choose_whisper(
    config: Config,
    languages: Sequence[str],
    has_custom_model: bool,
    may_download: bool = False,
    report: Report = no_report,
) -> Choice | None:
    """None for `basic`. `languages` are those of the hybrid model.

    Raises ModelError, and ConfigError for a language that neither model knows.
    """
    if (quality := quality_of(config, has_custom_model)) == "basic":
        hears_several = config.language == "auto" and len(languages) > 1
        if config.translate or not (hears_several or speaks(languages, config.language)):
            wish = "Translation" if config.translate else f"The language {config.language!r}"
            raise ConfigError(
                f"{wish} needs Whisper, and the quality is basic. "
                "Ask for the quality good or best; `streamrec models get good` downloads the first."
            )
        return None
    is_optional = config.quality == "auto" and speaks(languages, config.language) and not config.translate
    source = WHISPERS[quality] if config.quality in QUALITIES else config.quality
    try:
        whisper = load(source, may_download and config.quality != "auto", report)
    except ModelError as error:
        if not is_optional:
            raise
        _warn_once(f"{error} Until then, the quality is basic.")
        return None
    if config.translate and not whisper.spec.languages:
        raise ConfigError(f"{whisper.source} cannot translate. Use a multilingual Whisper, like good or best.")
    own = (code for code in map(base_language, languages) if code in whisper.languages)
    usual = whisper.spec.language or ("auto" if config.translate else next(own, "en"))
    tags = language_tags(config.language or usual)
    codes = () if [tag.lower() for tag in tags] == ["auto"] else dict.fromkeys(_code(tag, whisper) for tag in tags)
    return Choice(quality, whisper, tuple(codes), is_optional)


def _code(tag: str, whisper: Whisper) -> str:
    if code := known_code(tag, whisper.languages):
        return code
    raise ConfigError(
        f"{whisper.source} does not know the language {tag!r}. "
        f"Use auto alone, or at least one of: {', '.join(whisper.languages)}."
    )


@cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)
