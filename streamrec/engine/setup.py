"""Settings together with the model, grammar and dictionary that they name, each read once."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from ..config import QUALITIES, Config, Quality
from ..errors import DaemonError
from ..hybrid.dictionary import Dictionary
from ..hybrid.model import Model
from ..models.store import Report
from ..stages.style.model import style_model
from ..text.grammar.grammar import Grammar
from ..text.grammar.lists import read_lists
from ..text.spoken import shown_form
from ..whisper.quality import quality_of
from .assembly import choose_family, open_stream
from .stream import Stream

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    config: Config
    model: Model
    grammar: Grammar | None
    others: Mapping[str, Model] = field(default_factory=dict)
    """The further models of a daemon, by name in lower case."""
    dictionary: Dictionary | None = None
    """With None, each stream reads the file that the config names."""
    is_for_recordings: bool = False
    """Whether nobody waits for partials."""
    known_speakers: Mapping[str, bytes] | None = None
    """Names, each with mono s16le audio of its voice at 16 kHz. They take the place of the stored voices."""

    @classmethod
    def load(cls, config: Config, report: Report = lambda stage, done: None) -> "Setup":
        """Only this downloads the Whisper that the config asks for, so no client can."""
        model, grammar = Model.load(config.model), Grammar.load(config.grammar) if config.grammar else None
        setup = cls(config, model, grammar, dictionary=Dictionary.load(model, config.dictionary))
        choose_family(config, model, may_download=True, report=report)
        # A bad word or profile is then reported once, before any input is opened.
        setup.recognizer()
        if grammar and config.lists and (unused := read_lists(Path(config.lists)).keys() - set(grammar._list_names)):
            _log.warning("%s has lists that the grammar does not use: %s.", config.lists, ", ".join(sorted(unused)))
        return setup

    def with_others(self) -> "Setup":
        named = self.config.server.models
        return replace(self, others={name.lower(): Model.load(path) for name, path in named.items()})

    @property
    def models(self) -> dict[str, Model]:
        return {self.model.manifest.name.lower(): self.model, **self.others}

    def choosing(self, name: str | None) -> "Setup":
        """With the model of this name. The grammar, dictionary, profile, quality and language belong to the first."""
        model = self.model if name is None else self.models.get(name.lower())
        if model is None:
            known = ", ".join(self.models)
            raise DaemonError(f"The daemon has no model {str(name)[:64]!r}. Use one of: {known}.", "unknown_model")
        if model is self.model:
            return self
        config = msgspec.structs.replace(
            self.config, grammar=None, dictionary=None, profile=None, quality="auto", language=None
        )
        lacks_style = config.style.mode == "hyper" and not style_model(model)
        return Setup(config.replace(style={"mode": "auto"}) if lacks_style else config, model, None)

    def changed(self, **changes: Any) -> "Setup":
        return replace(self, config=self.config.replace(**changes))

    def with_quality(self, quality: Quality | None, language: str | None) -> "Setup":
        """As a client asks. A Whisper that the config names stands for `good`, and `auto` gets it too."""
        is_named = self.config.quality not in QUALITIES and quality in ("auto", "good")
        return self.changed(quality=None if is_named else quality, language=language)

    @property
    def quality(self) -> str:
        return quality_of(self.config, self.model._is_custom)

    def for_recordings(self) -> "Setup":
        """Whisper then gives no partials and late finals, with fewer errors and at a third of the CPU."""
        return replace(self.without_deadline(), is_for_recordings=True)

    def check_word(self, written: str) -> None:
        """Raise GrammarError if a grammar could not use this word."""
        if not (self.dictionary and shown_form(written) in self.dictionary.vocabulary.overrides):
            self.model.pronouncer.pronounce(written)

    def without_deadline(self) -> "Setup":
        """For recordings, where the second pass is never too late."""
        return self.changed(second_pass={"patience": 86400})

    def recognizer(self, sample_rate: float = 16000, channels: int = 1, stream: str = "default") -> Stream:
        return open_stream(
            self.model,
            sample_rate,
            channels=channels,
            config=self.config,
            grammar=self.grammar,
            name=stream,
            dictionary=self.dictionary,
            is_recording=self.is_for_recordings,
            known_speakers=self.known_speakers,
        )
