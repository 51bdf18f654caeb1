"""The errors that a user can cause and mend. Each message names the cause and the fix."""

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


class StreamrecError(Exception):
    """Base of all expected failures; the command line prints these without a traceback."""

    code = "error"
    """The `code` of the `error` event or reply that carries this failure."""


class AudioError(StreamrecError):
    """Audio that cannot be read, or a device that cannot be opened."""

    code = "bad_audio"


class ConfigError(StreamrecError):
    """A setting, config file or recipe that is not valid."""

    code = "bad_config"


class ModelError(StreamrecError):
    """A model directory that is missing, damaged or too new."""

    code = "bad_model"


class CorpusError(StreamrecError):
    """A manifest or corpus folder that cannot be used."""

    code = "bad_corpus"


class GrammarError(StreamrecError):
    """A grammar, word or phrase that cannot be used."""

    code = "bad_grammar"


class ProfileError(StreamrecError):
    """A speaker profile that is missing, damaged or made for another model."""

    code = "bad_profile"


class DialogueError(StreamrecError):
    """A dialogue state that is unknown, or refers to an utterance that is."""

    code = "bad_dialogue"


class ConcurrentUseError(StreamrecError, RuntimeError):
    """Two threads in one `Recognizer` at once."""

    code = "concurrent_use"


class DaemonError(StreamrecError):
    """A daemon that cannot start, does not answer, or refuses a request."""

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code
