"""A recognizer in a daemon, used like one in this process."""

import asyncio
import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

import msgpack
import zmq

from ..audio.conditioner import Block, BlockReader
from ..config import DEFAULT_CONTROL, DEFAULT_PUBLISH, DialogueState, Mode, Output
from ..errors import AudioError, ConfigError, DaemonError, DialogueError, GrammarError, ModelError, ProfileError
from ..events import Event, Final
from .protocol import MAX_AUDIO_BYTES, MAX_MESSAGE_BYTES, OWN_STREAM

T = TypeVar("T")

_ERRORS = {kind.code: kind for kind in (AudioError, ConfigError, DialogueError, GrammarError, ModelError, ProfileError)}
_CONNECT_SECONDS = 3.0


def _connect(kind: int, endpoint: str) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.setsockopt(zmq.LINGER, 0)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as cause:
        socket.close()
        raise DaemonError(f"{endpoint!r} is not an address. Write it like {DEFAULT_CONTROL}.", "unreachable") from cause
    return socket


def _events(reply: dict[str, Any]) -> list[Event]:
    return [event for data in reply.get("events", ()) if (event := Event.from_dict(data))]


def _grammar_fields(grammar: str | Iterable[str] | None) -> dict[str, Any]:
    return {"grammar": grammar} if isinstance(grammar, str | None) else {"phrases": list(grammar)}


def subscribe(
    endpoint: str = DEFAULT_PUBLISH, topics: Iterable[str] = ("",), timeout: float | None = None
) -> Iterator[Event]:
    """A daemon's published events whose topic, `TYPE.STREAM`, begins with one of `topics`.

    Ends once none has come for `timeout` seconds.
    """
    socket = _connect(zmq.SUB, endpoint)
    for topic in [topics] if isinstance(topics, str) else topics:
        socket.subscribe(topic)

    def receive() -> Iterator[Event]:
        with socket:
            while socket.poll(None if timeout is None else round(timeout * 1000)):
                if event := Event.from_dict(msgpack.unpackb(socket.recv_multipart()[-1])):
                    yield event

    return receive()


class Client:
    """Opens one stream. With `stream="mic"` it steers the daemon's own input instead, whose events are published.

    A grammar is JSGF text or a list of phrases. `settings` are those of the `open` request in `docs/protocol.md`.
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
        **settings: Any,
    ) -> None:
        self._endpoint, self._timeout, self._channels = endpoint, timeout, channels
        self._socket = _connect(zmq.DEALER, endpoint)
        self._ids, self._reader = itertools.count(1), BlockReader(channels)
        self._undelivered: list[Event] = []
        self._is_open = False
        try:
            self.publish_endpoint: str = self._request({"op": "info"}, min(timeout, _CONNECT_SECONDS))["publish"]
            if stream != OWN_STREAM:
                form = {"stream": stream, "sample_rate": float(sample_rate), "channels": channels, "encoding": "f32le"}
                stream = self._request({"op": "open", **form, **_grammar_fields(grammar), **settings}, timeout)[
                    "stream"
                ]
                self._is_open = True
            self.stream = str(stream)
            if stream == OWN_STREAM and grammar is not None:
                self.set_grammar(grammar)
        except BaseException:
            self._socket.close()
            raise

    def feed(self, block: Block) -> list[Event]:
        frames, most = self._reader.read(block).astype("<f4"), MAX_AUDIO_BYTES // (4 * self._channels)
        for start in range(0, len(frames), most):
            self._send("audio", data=frames[start : start + most].tobytes())
        return self._take()

    def finish(self) -> list[Event]:
        self._send("finish")
        return self._take()

    def skip(self, samples: int) -> list[Event]:
        self._send("skip", samples=samples)
        return self._take()

    def pause(self) -> list[Event]:
        self._send("pause")
        return self._take()

    def resume(self) -> None:
        self._send("resume")

    def set_grammar(self, grammar: str | Iterable[str] | None, *, at_once: bool = False) -> list[Event]:
        self._send("set_grammar", at_once=at_once, **_grammar_fields(grammar))
        return self._take()

    def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        self._send(
            "add_word",
            word=word,
            pronunciations=[pronunciations] if isinstance(pronunciations, str) else pronunciations,
        )

    def boost(self, phrase: str, weight: float = 1.0) -> None:
        self._send("boost", phrase=phrase, weight=weight)

    def spot(self, keywords: Iterable[str]) -> None:
        self._send("spot", keywords=[keywords] if isinstance(keywords, str) else list(keywords))

    def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        self._send("set_emit", emit=[emit] if isinstance(emit, str) else list(emit), mode=mode)
        return self._take()

    def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        self._send("set_dialogue", state=state, utterance=utterance)

    def finals(self, since: int = 0) -> list[Final]:
        """The stream's recent finals, from utterance number `since` on."""
        reply = self._request({"op": "finals", "stream": self.stream, "since": since}, self._timeout)
        return [event for event in _events(reply) if isinstance(event, Final)]

    def close(self) -> list[Event]:
        """End the stream. Its last events are returned even when the daemon has already stopped."""
        if self._is_open:
            with suppress(DaemonError):
                self._send("close")
        self._is_open = False
        self._socket.close()
        return self._take()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self) -> list[Event]:
        events, self._undelivered = self._undelivered, []
        return events

    def _send(self, op: str, **fields: Any) -> None:
        reply = self._request({"op": op, "stream": self.stream, **fields}, self._timeout)
        self._undelivered += _events(reply)

    def _request(self, fields: dict[str, Any], timeout: float) -> dict[str, Any]:
        closed = DaemonError(
            "The stream was closed. Call close() for its last events, and open a new client.", "closed"
        )
        if self._socket.closed or not (
            self._is_open or fields.get("stream") == OWN_STREAM or fields["op"] in ("info", "open")
        ):
            raise closed
        request_id, deadline = next(self._ids), time.monotonic() + timeout
        payload = msgpack.packb({**fields, "id": request_id})
        if len(payload) > MAX_MESSAGE_BYTES:
            raise DaemonError(f"The request is larger than {MAX_MESSAGE_BYTES >> 20} MiB. Send less at a time.")
        self._socket.send(payload)
        refusal = None
        while self._socket.poll(max(round((deadline - time.monotonic()) * 1000), 0)):
            reply: dict[str, Any] = msgpack.unpackb(self._socket.recv())
            if reply["id"] == request_id and reply["ok"]:
                return reply
            if reply["id"] == request_id:
                code, message = reply["error"]["code"], reply["error"]["message"]
                refusal = _ERRORS[code](message) if code in _ERRORS else DaemonError(message, code)
                # A daemon that is stopping still has this stream's last events to send.
                if code != "stopping" or not self._is_open:
                    break
            self._undelivered += _events(reply)
            if reply.get("closed"):
                self._is_open = False
                raise closed
        raise refusal or DaemonError(
            f"No daemon answered at {self._endpoint} within {timeout:g} s. Start one with `streamrec serve`.",
            "unreachable",
        )


class AsyncClient:
    """`Client` for asyncio: `async with AsyncClient(...) as client`, with the same arguments and methods."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self._open = partial(Client, *arguments, **settings)
        # One thread keeps requests in order, and a cancelled call cannot leave the socket half read.
        self._thread = ThreadPoolExecutor(1)

    async def __aenter__(self) -> Self:
        self._client = await self._call(self._open)
        self.stream, self.publish_endpoint = self._client.stream, self._client.publish_endpoint
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
        self._thread.shutdown(wait=False)

    async def _call(self, call: Callable[..., T], *arguments: Any, **settings: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(call, *arguments, **settings))

    async def feed(self, block: Block) -> list[Event]:
        return await self._call(self._client.feed, block)

    async def finish(self) -> list[Event]:
        return await self._call(self._client.finish)

    async def skip(self, samples: int) -> list[Event]:
        return await self._call(self._client.skip, samples)

    async def pause(self) -> list[Event]:
        return await self._call(self._client.pause)

    async def resume(self) -> None:
        await self._call(self._client.resume)

    async def set_grammar(self, grammar: str | Iterable[str] | None, *, at_once: bool = False) -> list[Event]:
        return await self._call(self._client.set_grammar, grammar, at_once=at_once)

    async def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        await self._call(self._client.add_word, word, pronunciations)

    async def boost(self, phrase: str, weight: float = 1.0) -> None:
        await self._call(self._client.boost, phrase, weight)

    async def spot(self, keywords: Iterable[str]) -> None:
        await self._call(self._client.spot, keywords)

    async def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        return await self._call(self._client.set_emit, emit, mode)

    async def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        await self._call(self._client.set_dialogue, state, utterance)

    async def finals(self, since: int = 0) -> list[Final]:
        return await self._call(self._client.finals, since)

    async def close(self) -> list[Event]:
        return await self._call(self._client.close)
