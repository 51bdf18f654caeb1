"""Real-time streaming speech recognition. The names here and in `streamrec.events` are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import events
    from .client.async_client import AsyncClient
    from .client.client import Client
    from .client.connection import subscribe
    from .config import Config
    from .errors import (
        AudioError,
        ConfigError,
        DaemonError,
        DialogueError,
        GrammarError,
        ModelError,
        ProfileError,
        StreamrecError,
    )
    from .hybrid.model import Model
    from .recognizer import Recognizer
    from .text.grammar.grammar import Grammar

__all__ = [
    "AsyncClient",
    "AudioError",
    "Client",
    "Config",
    "ConfigError",
    "DaemonError",
    "DialogueError",
    "Grammar",
    "GrammarError",
    "Model",
    "ModelError",
    "ProfileError",
    "Recognizer",
    "StreamrecError",
    "events",
    "subscribe",
]
__version__ = "0.1.0"

# Each name is imported on first use: the command can then handle Ctrl-C from its start, and loads only what it needs.
_MODULES = {
    "AsyncClient": ".client.async_client",
    "Client": ".client.client",
    "Config": ".config",
    "Grammar": ".text.grammar.grammar",
    "Model": ".hybrid.model",
    "Recognizer": ".recognizer",
    "subscribe": ".client.connection",
}

if not TYPE_CHECKING:  # Or type checkers would accept any name.

    def __getattr__(name: str) -> object:
        if name in ("events", "errors"):
            return import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(_MODULES.get(name, ".errors"), __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
