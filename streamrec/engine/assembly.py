"""The one place that assembles a stream from its config: its family of recognizers, and its stages."""

import pkgutil
import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple, TypeVar

from ..audio.conditioner import check_format
from ..config import PLUGIN, Config
from ..contracts.family import Family, Hints
from ..contracts.stage import Stage, StreamState
from ..contracts.timeline import Timeline
from ..errors import ConfigError
from ..hybrid.acoustic.profile import Profile
from ..hybrid.dictionary import Dictionary
from ..hybrid.model import Model
from ..models.store import Report, no_report
from ..stages.answers.stage import AnswerStage
from ..stages.answers.writer import AnswerWriter
from ..stages.commands.check import CommandCheck
from ..stages.cues.processor import CueStage
from ..stages.rescoring.second_opinion import second_opinion
from ..stages.second_pass.reviser import Reviser
from ..stages.speakers.setup import speaker_stages
from ..stages.style.processor import StyleStage
from ..stages.turns.stage import TurnStage
from ..text.grammar.grammar import Grammar
from ..text.languages import chinese_script, language_tags
from ..text.writing import base_language, speaks
from ..whisper.ctranslate import load_either_format
from ..whisper.family import WhisperFamily
from ..whisper.quality import choose_whisper
from .stream import Stream

Kind = TypeVar("Kind", Family, Stage)


class Chosen(NamedTuple):
    family: Family | None
    """None for `basic`."""
    languages: tuple[str, ...] = ()
    is_optional: bool = False
    """Whether the built-in model may take over when the machine cannot keep up."""


def choose_family(config: Config, model: Model, may_download: bool = False, report: Report = no_report) -> Chosen:
    if re.match(PLUGIN, config.quality):
        codes = map(base_language, language_tags(config.language or model.manifest.languages[0]))
        return Chosen(_own_family(config.quality), tuple(code for code in codes if code != "auto"))
    if choice := choose_whisper(config, model.manifest.languages, model._is_custom, may_download, report):
        return Chosen(WhisperFamily(choice.whisper, choice.quality), choice.languages, choice.is_optional)
    return Chosen(None)


def open_stream(
    model: Model,
    sample_rate: float = 16000,
    *,
    channels: int = 1,
    config: Config | None = None,
    grammar: Grammar | None = None,
    name: str = "default",
    dictionary: Dictionary | None = None,
    is_recording: bool = False,
    may_download: bool = False,
    known_speakers: Mapping[str, bytes] | None = None,
) -> Stream:
    """A `dictionary` takes the place of the file that `config` names.

    With `is_recording`, Whisper takes the cheaper way: there are no partials, and finals come up to 30 s late.
    """
    check_format(sample_rate, channels)
    config = config or Config()
    if (pinned := model._pinned(config.language)) is not model:
        model, dictionary = pinned, None  # It was compiled against another lexicon.
    profile = Profile.load(config.profile) if config.profile else None
    dictionary = dictionary or Dictionary.load(model, config.dictionary)
    if grammar is None and config.grammar:
        grammar = Grammar.load(config.grammar)
    family, languages, is_optional = choose_family(config, model, may_download)
    if (
        family
        and not config.language
        and not speaks(model.manifest.languages, implied := ",".join(languages) or "auto")
    ):
        config = config.replace(language=implied)  # A fine-tuned model's own, or any for a translation.
    script = chinese_script(config.language)
    hints = Hints(languages, config.prompt or "", None, config.nbest, config.threshold, config.translate, script)
    state = StreamState(config, dictionary.vocabulary, Timeline(), family, hints, is_recording)
    opinion = second_opinion(state, model)
    style = StyleStage(state, model, profile, opinion) if config.style.mode != "off" else None
    writer = AnswerWriter(state)
    stages: list[Stage | None] = [
        AnswerStage(state, model, writer, lambda: style.banned if style else frozenset()),
        style,
        opinion,
        writer,
        *speaker_stages(state, model, known_speakers or {}),
        CommandCheck(state, model, opinion, style) if opinion and opinion.usual.family.can_search else None,
        *(_imported(name, Stage)(state) for name in config.stages),
        TurnStage(state, model),
        Reviser(state, model, load_either_format) if config.second_pass.enabled else None,
        CueStage(state, model),
    ]
    stream = Stream(model, state, list(filter(None, stages)), grammar, dictionary, profile, is_optional)
    stream.next_recording(sample_rate, channels, name)
    return stream


@cache
def _own_family(name: str) -> Family:
    """One for all streams, so that they are batched."""
    return _imported(name, Family)()


def _imported(name: str, base: type[Kind]) -> type[Kind]:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as cause:
        raise ConfigError(f"Cannot import {name}: {cause}. Install it, or put its folder in PYTHONPATH.") from cause
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ConfigError(f"{name} is not a {base.__name__}. Derive it from {base.__module__}.{base.__name__}.")
    return found
