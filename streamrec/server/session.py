"""One stream in the daemon, and what each request does to it."""

import logging
import secrets
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import msgspec
import numpy as np

from ..audio.conditioner import Block
from ..config import DialogueState
from ..engine.setup import Setup
from ..engine.stream import Stream
from ..errors import DaemonError, StreamrecError
from ..events import Event, Final
from ..protocol import messages
from ..protocol.steering import Steering
from ..text.grammar.grammar import Grammar
from .batch import Member
from .outlet import Outlet

_log = logging.getLogger(__name__)

FINALS_KEPT, FINALS_REPLAYED = 100, 1000
_LONGEST_BRIDGED_GAP = 0.3
_SLICE_TENTHS = 20
"""Long audio is fed in slices, so that it can be cancelled. Whole tenths of a second leave the partials as they are."""


def _grammar(request: messages.Open | messages.SetGrammar) -> Grammar | None:
    if request.grammar is not None and request.phrases is not None:
        raise DaemonError("The request has both a grammar and phrases. Give one of them.")
    if request.phrases is not None:
        return Grammar.from_phrases(request.phrases)
    return None if request.grammar is None else Grammar.from_text(request.grammar)


class Session:
    def __init__(self, recognizer: Stream, outlet: Outlet, is_published: bool, is_float: bool = False) -> None:
        """With a journal, the utterances of a stream count on from those that it holds under the same name."""
        self.recognizer, self._outlet, self._is_published, self._is_float = recognizer, outlet, is_published, is_float
        self._frame_bytes = recognizer.channels * (4 if is_float else 2)
        self._finals: deque[Final] = deque(maxlen=FINALS_KEPT)
        self._steering = Steering() if recognizer.name == messages.OWN_STREAM else None
        self.id = secrets.token_hex(8)
        """Tells this stream's finals in the journal from those of others that had the same name."""
        self._was_steered = False
        self.lock = threading.Lock()
        """Guards the recognizer of the daemon's own input, which clients steer while its thread feeds it."""
        if outlet.journal:
            recognizer.seek(0, outlet.journal.next_utterance(recognizer.name), 0)

    @classmethod
    def open(cls, name: str, request: messages.Open, setup: Setup, outlet: Outlet) -> "Session":
        """The daemon's `setup` applies where the request says nothing."""
        settings: tuple[str, ...] = ("profile", "nbest", "threshold", "no_input_seconds", "push_to_talk", "emit")
        settings += ("prompt", "fallback", "wake", "wake_seconds", "barge_in_db", "translate", "expect")
        settings += ("eagerness", "speakers", "only")
        setup = setup.choosing(request.model).with_quality(request.quality, request.language)
        setup = setup.for_recordings() if request.recording else setup
        setup = replace(setup, grammar=_grammar(request) or setup.grammar).changed(
            labels={"mode": request.mode},
            style={"mode": request.style},
            second_pass={"enabled": setup.config.second_pass.enabled and request.second_pass},
            **{key: getattr(request, key) for key in settings},
        )
        setup = replace(setup, known_speakers=request.known_speakers)
        recognizer = setup.recognizer(request.sample_rate, request.channels, name)
        return cls(recognizer, outlet, request.publish, request.encoding == "f32le")

    def resume(self, start: messages.Start) -> list[Event]:
        """Before any audio: count on from a lost stream, but never reuse an utterance number of the journal."""
        errors = self._adopt(start.final, start.utterance) if start.final else []
        stored = self._outlet.journal.next_utterance(self.recognizer.name) if self._outlet.journal else 0
        self.recognizer.seek(start.samples, max(start.utterance, stored), start.seq)
        return self.record(self.recognizer.stamp(errors))

    def _adopt(self, final: Final, next_utterance: int) -> list[Event]:
        try:
            # NaN becomes null in the journal, which could then not be read.
            final = msgspec.convert(final.to_dict() | {"stream": self.recognizer.name}, Final)
        except msgspec.ValidationError as cause:
            raise DaemonError(f"start.final is not usable: {cause}. Give finite numbers.") from cause
        if not 0 <= final.utterance < next_utterance:
            raise DaemonError("start.final must come before start.utterance. Correct one of the two numbers.")
        self._finals.append(final)
        errors = self._outlet.store(final, self.id)
        if self._is_published:
            self._outlet.publish([final])
        return errors

    def audio_seconds(self, request: messages.Request) -> float:
        """How much audio a request makes the recognizer process. A short gap is filled with silence."""
        if isinstance(request, messages.Audio):
            return len(request.data) / self._frame_bytes / self.recognizer.sample_rate
        gap = request.samples / self.recognizer.sample_rate if isinstance(request, messages.Skip) else 0.0
        return gap if gap <= _LONGEST_BRIDGED_GAP else 0.0

    def batch_member(self, request: messages.Request) -> Member | None:
        """A client's audio, unless it is malformed or may first have to recompile the stream's changed vocabulary."""
        if not isinstance(request, messages.Audio) or self._was_steered or not self._is_whole(request.data):
            return None
        return Member(self.recognizer, self._block(request.data), self.record)

    def record(self, events: list[Event]) -> list[Event]:
        for final in [event for event in events if isinstance(event, Final)]:
            self._finals.append(final)
            events += self.recognizer.stamp(self._outlet.store(final, self.id))
        self._outlet.metrics.note_turns(events)
        if self._is_published and events:
            self._outlet.publish(events)
        return events

    def handle(self, request: messages.StreamRequest, is_cancelled: Callable[[], bool] = lambda: False) -> list[Event]:
        self._was_steered = not isinstance(request, messages.Audio)
        if isinstance(request, messages.Audio):
            return self._feed(request.data, is_cancelled)
        if isinstance(request, messages.Finals):
            return list(self._finals_for(request))
        if is_cancelled() and not isinstance(request, messages.Close):
            return []
        grammar = _grammar(request) if isinstance(request, messages.SetGrammar) else None
        if grammar:
            # Outside the lock, so that the microphone is still heard while a large grammar compiles.
            self.recognizer.prepare_grammar(grammar)
        with self.lock:
            if is_cancelled():
                self.recognizer.break_off()
            events = self._apply(request, grammar)
            if self._steering:
                self._steering.note(request)
            return self.record(events)

    def switch_to(self, successor: Stream) -> None:
        """Replace the recognizer, and replay what clients have set. Call it with the lock held."""
        self.record(self.recognizer.finish())
        self.record(self.recognizer.give_up_revisions())
        successor.seek(*self.recognizer.position)
        self.recognizer = successor
        for request in self._steering.requests() if self._steering else ():
            try:
                self.record(self._apply(request, _grammar(request) if type(request) is messages.SetGrammar else None))
            except StreamrecError as error:
                _log.warning("A client's setting does not fit the new ones", extra={"fields": {"code": error.code}})

    def _feed(self, data: bytes, is_cancelled: Callable[[], bool]) -> list[Event]:
        if not self._is_whole(data):
            raise DaemonError("f32le audio must be whole frames. Send 4 bytes for each sample of each channel.")
        events: list[Event] = []
        size = _SLICE_TENTHS * round(self.recognizer.sample_rate * 0.1) * self._frame_bytes
        for start in range(0, len(data) or 1, size):
            if is_cancelled():
                break
            events += self.record(self.recognizer.feed(self._block(data[start : start + size])))
        return events

    def _is_whole(self, data: bytes) -> bool:
        return not self._is_float or len(data) % self._frame_bytes == 0

    def _block(self, data: bytes) -> Block:
        return np.frombuffer(data, "<f4") if self._is_float else data

    def _finals_for(self, request: messages.Finals) -> list[Final]:
        journal, since = self._outlet.journal, request.since
        finals = journal.finals(self.recognizer.name, since, FINALS_REPLAYED, request.session) if journal else []
        if request.session in (None, self.id):
            with self.lock:
                finals = [*self._finals, *finals]
        by_number = {final.utterance: final for final in finals if final.utterance >= since}
        return [by_number[number] for number in sorted(by_number)[:FINALS_REPLAYED]]

    def _apply(self, request: messages.StreamRequest, grammar: Grammar | None) -> list[Event]:
        recognizer = self.recognizer
        match request:
            case messages.Skip(samples=samples):
                return recognizer.skip(samples)
            case messages.Finish():
                return recognizer.finish()
            case messages.Close():
                return recognizer.finish() + recognizer.give_up_revisions()
            case messages.Revisions():
                return recognizer.revisions()
            case messages.Pause():
                return recognizer.pause()
            case messages.SetGrammar(at_once=at_once):
                return recognizer.set_grammar(grammar, at_once=at_once)
            case messages.SetEmit(emit=emit, mode=mode):
                return recognizer.set_emit(emit, mode)
            case messages.SetDialogue(state=state, utterance=utterance):
                recognizer.set_dialogue(cast(DialogueState, state), utterance)
            case messages.Resume():
                recognizer.resume()
            case messages.SetList(name=name, items=items, ahead=ahead):
                recognizer.set_list(name, items, ahead=ahead)
            case messages.SetWake(phrases=phrases):
                recognizer.set_wake(phrases)
            case messages.SetPlayback(playing=playing):
                recognizer.set_playback(playing)
            case messages.SetExpect(kind=kind):
                recognizer.set_expect(kind)
            case messages.AddWord(word=word, pronunciations=pronunciations):
                recognizer.add_word(word, pronunciations)
            case messages.Boost(phrase=phrase, weight=weight):
                recognizer.boost(phrase, weight)
            case messages.Spot(keywords=keywords):
                recognizer.spot(keywords)
        return []
