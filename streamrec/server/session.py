"""One stream in the daemon: what each request does to it."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..config import Config, DialogueState
from ..errors import DaemonError
from ..events import Event, Final
from ..language.grammar import Grammar
from ..model import Model
from ..recognizer import Recognizer
from . import protocol

FINALS_KEPT = 100

Publish = Callable[[Sequence[Event]], None]


def _grammar(request: protocol.Open | protocol.SetGrammar) -> Grammar | None:
    if request.grammar is not None and request.phrases is not None:
        raise DaemonError("The request has both a grammar and phrases. Give one of them.")
    if request.phrases is not None:
        return Grammar.from_phrases(request.phrases)
    return None if request.grammar is None else Grammar.from_text(request.grammar)


class Session:
    def __init__(self, recognizer: Recognizer, publish: Publish | None, float_channels: int = 0) -> None:
        """`float_channels` is set when audio arrives as f32le."""
        self.recognizer, self._publish, self._float_channels = recognizer, publish, float_channels
        self._finals: deque[Final] = deque(maxlen=FINALS_KEPT)
        self.lock = threading.Lock()

    @classmethod
    def open(
        cls, name: str, request: protocol.Open, model: Model, config: Config, grammar: Grammar | None, publish: Publish
    ) -> "Session":
        """The daemon's `config` and `grammar` apply where the request says nothing."""
        settings = ("profile", "nbest", "threshold", "no_input_seconds", "push_to_talk", "emit")
        recognizer = Recognizer(
            model,
            request.sample_rate,
            channels=request.channels,
            config=config.replace(
                labels={"mode": request.mode},
                style={"mode": request.style},
                **{key: getattr(request, key) for key in settings},
            ),
            grammar=_grammar(request) or grammar,
            stream=name,
        )
        return cls(recognizer, publish if request.publish else None, request.channels * (request.encoding == "f32le"))

    def record(self, events: list[Event]) -> list[Event]:
        self._finals.extend(event for event in events if isinstance(event, Final))
        if self._publish and events:
            self._publish(events)
        return events

    def handle(self, request: protocol.StreamRequest) -> list[Event]:
        grammar = _grammar(request) if isinstance(request, protocol.SetGrammar) else None
        if grammar:
            # Outside the lock, so that the microphone is still heard while a large grammar compiles.
            self.recognizer._prepare(grammar)
        with self.lock:
            if isinstance(request, protocol.Finals):
                return [final for final in self._finals if final.utterance >= request.since]
            return self.record(self._apply(request, grammar))

    def _apply(self, request: protocol.StreamRequest, grammar: Grammar | None) -> list[Event]:
        recognizer = self.recognizer
        match request:
            case protocol.Audio(data=data) if self._float_channels:
                if len(data) % (4 * self._float_channels):
                    raise DaemonError("f32le audio must be whole frames. Send 4 bytes for each sample of each channel.")
                return recognizer.feed(np.frombuffer(data, "<f4"))
            case protocol.Audio(data=data):
                return recognizer.feed(data)
            case protocol.Skip(samples=samples):
                return recognizer.skip(samples)
            case protocol.Finish() | protocol.Close():
                return recognizer.finish()
            case protocol.Pause():
                return recognizer.pause()
            case protocol.SetGrammar(at_once=at_once):
                return recognizer.set_grammar(grammar, at_once=at_once)
            case protocol.SetEmit(emit=emit, mode=mode):
                return recognizer.set_emit(emit, mode)
            case protocol.SetDialogue(state=state, utterance=utterance):
                recognizer.set_dialogue(cast(DialogueState, state), utterance)
            case protocol.Resume():
                recognizer.resume()
            case protocol.AddWord(word=word, pronunciations=pronunciations):
                recognizer.add_word(word, pronunciations)
            case protocol.Boost(phrase=phrase, weight=weight):
                recognizer.boost(phrase, weight)
            case protocol.Spot(keywords=keywords):
                recognizer.spot(keywords)
        return []
