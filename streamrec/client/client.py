"""A stream in a daemon, with the methods of a local `Recognizer`."""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from ..audio.conditioner import Block, BlockReader
from ..config import DEFAULT_CONTROL, DialogueState, Mode, Output
from ..errors import DaemonError, StreamrecError
from ..events import Event, Final
from ..protocol.messages import MAX_AUDIO_BYTES, OWN_STREAM, parse_request, request_fields
from ..protocol.steering import Steering
from .connection import Connection, KeyFile, events_of
from .resumption import Resumption

_CONNECT_SECONDS, _RETRY_SECONDS = 3.0, 0.3
_GONE = ("lost", "unknown_stream", "unreachable")
_TEMPORARY = (*_GONE, "stopping", "stream_exists", "too_many_streams", "overloaded")


def _grammar_fields(grammar: str | Iterable[str] | None) -> dict[str, Any]:
    return {"grammar": grammar} if isinstance(grammar, str | None) else {"phrases": list(grammar)}


def _listed(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _finals_of(reply: dict[str, Any]) -> list[Final]:
    return [event for event in events_of(reply) if isinstance(event, Final)]


def _reachable(publish: str, control: str) -> str:
    """A daemon that publishes on every interface is reached at the host of its control socket."""
    host, _, port = publish.rpartition(":")
    is_everywhere = host in ("tcp://0.0.0.0", "tcp://[::]") and control.startswith("tcp://")
    return f"{control.rpartition(':')[0]}:{port}" if is_everywhere else publish


class Client:
    """Opens one stream. With `stream="mic"` it steers the daemon's own input instead, whose events are published.

    A grammar is its text or a list of phrases. `settings` are those of the `open` request in `docs/protocol.md`.
    When the daemon goes away, a call waits up to `timeout` seconds for another, and the stream resumes there.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_CONTROL,
        sample_rate: float = 16000,
        *,
        channels: int = 1,
        stream: str | None = None,
        grammar: str | Iterable[str] | None = None,
        timeout: float = 60.0,
        key: KeyFile = None,
        **settings: Any,
    ) -> None:
        self._timeout, self._channels, self._reader = timeout, channels, BlockReader(channels)
        self._connection, self._steering = Connection(endpoint, key), Steering()
        self._opening: dict[str, Any] = {
            "op": "open",
            "stream": stream,
            "sample_rate": float(sample_rate),
            "channels": channels,
        }
        self._opening |= {"encoding": "f32le", **_grammar_fields(grammar), **settings}
        self._undelivered: list[Event] = []
        self._is_lost = False
        try:
            info = self._connection.request({"op": "info"}, min(timeout, _CONNECT_SECONDS))
            self.publish_endpoint: str = _reachable(info["publish"], endpoint)
            opened = self._opening if stream == OWN_STREAM else self._connection.request(self._opening, timeout)
            self.stream = str(opened["stream"])
            self._resumption = Resumption(self.stream, sample_rate, opened.get("utterance", 0))
            self._session: str | None = opened.get("session")
            if stream == OWN_STREAM and grammar is not None:
                self.set_grammar(grammar)
        except BaseException:
            self._connection.close()
            raise

    def feed(self, block: Block) -> list[Event]:
        frames, most = self._reader.read(block), MAX_AUDIO_BYTES // (4 * self._channels)
        for start in range(0, len(frames), most):
            piece = frames[start : start + most].astype("<f4")
            self._resumption.add(piece)
            try:
                self._request(None)
            except BaseException:
                self._resumption.withdraw(piece)
                raise
        return self._take()

    def finish(self) -> list[Event]:
        self._send("finish")
        self._resumption.settle()
        return self._take()

    def revisions(self) -> list[Event]:
        self._send("revisions")
        return self._take()

    def skip(self, samples: int) -> list[Event]:
        self._send("skip", samples=samples)
        self._resumption.skipped(samples, self._channels)
        return self._take()

    def pause(self) -> list[Event]:
        self._steer("pause")
        self._resumption.settle()
        return self._take()

    def resume(self) -> None:
        self._steer("resume")
        self._resumption.settle()

    def set_grammar(self, grammar: str | Iterable[str] | None, *, at_once: bool = False) -> list[Event]:
        self._steer("set_grammar", at_once=at_once, **_grammar_fields(grammar))
        return self._take()

    def set_list(self, name: str, items: Iterable[Any] | Mapping[str, Any], *, ahead: bool = False) -> None:
        if isinstance(items, Mapping):
            # `in` is a template, and these names are not.
            items = [{"in": re.sub(r"[][(){}<>|]", " ", str(said)), "out": value} for said, value in items.items()]
        self._steer("set_list", name=name, items=items if isinstance(items, str) else list(items), ahead=ahead)

    def set_wake(self, phrases: str | Iterable[str] | None) -> None:
        self._steer("set_wake", phrases=_listed(phrases or ()))

    def set_playback(self, playing: bool) -> None:
        self._steer("set_playback", playing=playing)

    def set_expect(self, kind: str | None) -> None:
        self._steer("set_expect", kind=kind)

    def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        self._steer("add_word", word=word, pronunciations=_listed(pronunciations))

    def boost(self, phrase: str, weight: float = 1.0) -> None:
        self._steer("boost", phrase=phrase, weight=weight)

    def spot(self, keywords: Iterable[str]) -> None:
        self._steer("spot", keywords=_listed(keywords))

    def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        self._steer("set_emit", emit=_listed(emit), mode=mode)
        return self._take()

    def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        self._send("set_dialogue", state=state, utterance=utterance)

    def finals(self, since: int = 0) -> list[Final]:
        """The stream's finals from utterance number `since` on: the recent ones, or those in the daemon's journal."""
        return _finals_of(self._request({"op": "finals", "stream": self.stream, "since": since}))

    def close(self) -> list[Event]:
        """End the stream. Its last events are returned even when the daemon has already stopped."""
        if self.stream != OWN_STREAM:
            self._timeout = min(self._timeout, _CONNECT_SECONDS)
            with suppress(StreamrecError):
                self._send("close")
        self._connection.close()
        return self._take()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self) -> list[Event]:
        events, self._undelivered = self._undelivered, []
        return events

    def _receive(self, events: list[Event]) -> None:
        self._undelivered += events
        self._resumption.follow(events)

    def _call(self, op: str, **fields: Any) -> dict[str, Any]:
        """One request on the current connection, with no retry."""
        return self._connection.request({"op": op, "stream": self.stream, **fields}, self._timeout)

    def _send(self, op: str, **fields: Any) -> None:
        self._receive(events_of(self._request({"op": op, "stream": self.stream, **fields})))

    def _steer(self, op: str, **fields: Any) -> None:
        self._send(op, **fields)
        self._steering.note(parse_request({"op": op, "stream": self.stream, **fields}))

    def _request(self, fields: dict[str, Any] | None) -> dict[str, Any]:
        """Send the audio that the daemon lacks and then this request, resuming the stream as often as needed."""
        deadline, retried = time.monotonic() + self._timeout, ("lost",) if self.stream == OWN_STREAM else _GONE
        while True:
            try:
                if self._is_lost:
                    self._reopen()
                while (block := self._resumption.unsent()) is not None:
                    reply = self._call("audio", data=block.tobytes())
                    self._resumption.acknowledge(len(block))
                    self._receive(events_of(reply))
                return self._connection.request(fields, self._timeout) if fields else {}
            except DaemonError as error:
                if error.code not in (_TEMPORARY if self._is_lost else retried):
                    raise
                if self._note_loss() and fields and fields["op"] == "close":
                    return {}
                if time.monotonic() > deadline or error.code == "unreachable":
                    raise
                time.sleep(_RETRY_SECONDS)

    def _note_loss(self) -> bool:
        """True when the daemon had closed the stream in good order."""
        last_events, self._connection.last_events = self._connection.last_events, None
        if self._is_lost:
            last_events = None  # They belong to a stream that was just reopened, and has had no audio.
        if last_events is not None:
            self._receive(last_events)
            self._resumption.settle()
        if self.stream != OWN_STREAM:
            self._is_lost = True
            self._connection.reconnect()
        return last_events is not None

    def _reopen(self) -> None:
        info = self._connection.request({"op": "info"}, self._timeout)
        journaled = self._journaled() if info.get("journal") and self._session else []
        # On a copy, so that the caller gets no event until a daemon has really taken the stream.
        resumption = self._resumption.copy()
        events, own_final = resumption.interrupt(journaled)
        start: dict[str, Any] = dict(resumption.start)
        if own_final and "journal" in info:  # An older daemon would refuse the field.
            start["final"] = own_final.to_dict()
        opened = self._connection.request(self._opening | {"stream": self.stream, "start": start}, self._timeout)
        resumption.utterance = opened.get("utterance", resumption.utterance)
        self._resumption, self._session = resumption, opened.get("session")
        self._undelivered += events
        self._receive(events_of(opened))
        for request in self._steering.requests():
            self._receive(events_of(self._connection.request(request_fields(request), self._timeout)))
        self._is_lost = False

    def _journaled(self) -> list[Final]:
        """The daemon may have stored finals whose reply never came. They decide where the stream resumes."""
        self._call("open")
        try:
            finals = _finals_of(self._call("finals", since=self._resumption.utterance, session=self._session))
        except DaemonError as error:
            if error.code != "journal_failed":
                raise
            finals = []
        self._call("close")
        return finals
