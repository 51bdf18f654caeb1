"""Settings together with the model and grammar that they name."""

from dataclasses import dataclass, replace
from typing import Any

from .config import Config
from .language.grammar import Grammar
from .model import Model
from .recognizer import Recognizer


@dataclass(frozen=True)
class Setup:
    config: Config
    model: Model
    grammar: Grammar | None

    @classmethod
    def load(cls, config: Config) -> "Setup":
        setup = cls(config, Model.load(config.model), Grammar.load(config.grammar) if config.grammar else None)
        # A bad word or profile is then reported once, before any input is opened.
        setup.recognizer()
        return setup

    def changed(self, **changes: Any) -> "Setup":
        return replace(self, config=self.config.replace(**changes))

    def recognizer(self, sample_rate: float = 16000, channels: int = 1, stream: str = "default") -> Recognizer:
        return Recognizer(
            self.model, sample_rate, channels=channels, config=self.config, grammar=self.grammar, stream=stream
        )
