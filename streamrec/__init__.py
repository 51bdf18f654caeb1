"""Real-time streaming speech recognition. The names here and in `streamrec.events` are the public ones."""

from . import events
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
from .language.grammar import Grammar
from .model import Model
from .recognizer import Recognizer
from .server.async_client import AsyncClient
from .server.client import Client
from .server.connection import subscribe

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
