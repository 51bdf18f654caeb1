"""The public face of one stream."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .audio.conditioner import Block
from .config import Config, DialogueState, Mode, Output
from .engine.assembly import open_stream
from .engine.stream import Stream
from .errors import ConcurrentUseError, ConfigError, GrammarError, ModelError
from .events import Event
from .hybrid.model import Model
from .text.grammar.grammar import Grammar
from .text.grammar.lists import Items

GrammarLike = Grammar | str | Iterable[str] | None


def _as_grammar(given: GrammarLike) -> Grammar | None:
    if given is None or isinstance(given, Grammar):
        return given
    if isinstance(given, str):
        return Grammar.from_text(given)
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        phrases = list(given)
        if all(isinstance(phrase, str) for phrase in phrases):
            return Grammar.from_phrases(phrases)
    raise GrammarError(
        f"This {type(given).__name__} is not a grammar. Give its text, a list of phrases, or Grammar.load(path)."
    )


def _as_config(given: Config | Mapping[str, Any] | None) -> Config:
    if given is None:
        return Config()
    if isinstance(given, Config):
        return given.replace()  # Which checks it.
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise ConfigError(
            f"This {type(given).__name__} is not a config. Give a dict of settings, or Config.load(path)."
        )
    settings = dict(given)
    if isinstance(settings.get("style"), str):  # As a client says it.
        settings["style"] = {"mode": settings["style"]}
    return Config().replace(**settings)


class _Exclusive:
    """Lends the stream to one caller at a time. The kernels release the GIL, so a second one would corrupt it."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self._lock = stream, threading.Lock()

    def __enter__(self) -> Stream:
        if not self._lock.acquire(blocking=False):
            raise ConcurrentUseError(
                "Another thread is using this Recognizer. Give each thread its own, or take a lock around each call."
            )
        return self.stream

    def __exit__(self, *_: object) -> None:
        self._lock.release()


class Recognizer:
    """Audio in, events out. Use it from one thread at a time; any number of them may share a model."""

    def __init__(
        self,
        model: Model,
        sample_rate: float = 16000,
        *,
        channels: int = 1,
        config: Config | Mapping[str, Any] | None = None,
        grammar: GrammarLike = None,
        stream: str = "default",
    ) -> None:
        """A `grammar` may also be its text or a list of phrases, and a `config` a dict of settings."""
        if not isinstance(model, Model):
            raise ModelError(f"This {type(model).__name__} is not a model. Give Model.load() or Model.load(path).")
        self._model, config, grammar = model, _as_config(config), _as_grammar(grammar)
        opened = open_stream(
            model, sample_rate, channels=channels, config=config, grammar=grammar, name=stream, may_download=True
        )
        self._exclusive = _Exclusive(opened)

    @property
    def paused(self) -> bool:
        return self._exclusive.stream.paused

    def feed(self, block: Block) -> list[Event]:
        """Take the next samples: an array, or s16le bytes. How the audio is cut into blocks never changes a final."""
        with self._exclusive as stream:
            return stream.feed(block)

    def finish(self) -> list[Event]:
        """End the utterance under way, with all audio so far. The stream may then go on."""
        with self._exclusive as stream:
            return stream.finish()

    def revisions(self) -> list[Event]:
        """Wait for the `revised` events that are still to come. Otherwise `feed` returns each when it is ready."""
        with self._exclusive as stream:
            return stream.revisions()

    def skip(self, samples: int) -> list[Event]:
        """Account for audio that was lost, so that later times stay right. A long gap ends the utterance."""
        with self._exclusive as stream:
            return stream.skip(samples)

    def pause(self) -> list[Event]:
        """End the utterance under way, and only count the audio until `resume`."""
        with self._exclusive as stream:
            return stream.pause()

    def resume(self) -> None:
        with self._exclusive as stream:
            stream.resume()

    def set_grammar(self, grammar: GrammarLike, *, at_once: bool = False) -> list[Event]:
        """Listen for this from the next utterance on, or `at_once` also in the one under way. None is dictation.

        After a GrammarError the stream keeps the grammar that it had.
        """
        grammar = _as_grammar(grammar)
        with self._exclusive as stream:
            return stream.set_grammar(grammar, at_once=at_once)

    def set_list(self, name: str, items: Items, *, ahead: bool = False) -> None:
        """Replace the items of a grammar's list, from the next utterance on, and for every later grammar that has it.

        An item is a name, or a map like {"in": "mum", "out": 42}; or give one map from each name to its value. With
        `ahead`, the present grammar need not have the list. After a GrammarError the stream keeps what it had.
        """
        with self._exclusive as stream:
            stream.set_list(name, items, ahead=ahead)

    def set_wake(self, phrases: str | Iterable[str] | None) -> None:
        """Wait for this phrase, or one of these, before each command. With None, hear everything again."""
        with self._exclusive as stream:
            stream.set_wake(phrases)

    def set_playback(self, playing: bool) -> None:
        """Say whether your own prompt is playing. While it is, speech as faint as its echo counts as silence."""
        with self._exclusive as stream:
            stream.set_playback(playing)

    def set_expect(self, kind: str | None) -> None:
        """Favour answers of this kind, like "yes-no" or "digits:10", until the next call. Other speech is dictated."""
        with self._exclusive as stream:
            stream.set_expect(kind)

    def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        """Add a word to dictation, or change how it is said, also in grammars. It counts from the next utterance on.

        A pronunciation is phones ("K AE T") or words that sound the same ("new yen"); with none, spelling decides.
        """
        with self._exclusive as stream:
            stream.add_word(word, pronunciations)

    def boost(self, phrase: str, weight: float = 1.0) -> None:
        """Make dictation expect a phrase: more with a higher weight, and no longer with 0."""
        with self._exclusive as stream:
            stream.boost(phrase, weight)

    def spot(self, keywords: Iterable[str]) -> None:
        """Send a `keyword` event whenever one of these phrases is said. They replace those given before."""
        with self._exclusive as stream:
            stream.spot(keywords)

    def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        """Choose among "words", "labels" and "cues", and the mode of the last two. A change ends the utterance."""
        with self._exclusive as stream:
            return stream.set_emit(emit, mode)

    def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        """Say what has become of an utterance, by default the last.

        After "repeat", the next one says it again. After "correction" too, and its answer is never given again.
        "confirmed" means that its answer was right, and "normal" takes a repeat or correction back.
        """
        with self._exclusive as stream:
            stream.set_dialogue(state, utterance)
