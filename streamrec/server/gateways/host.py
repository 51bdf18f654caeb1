"""The event loop that the gateways share, and their interface to the daemon's streams."""

import asyncio
import socket
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ...errors import DaemonError
from ...events import Event
from ...protocol import messages
from ..metrics import Metrics
from ..queues import Job, Outcome
from ..streams import CallSoon, Streams
from .compressed import refuse_compressed

T = TypeVar("T")

TRY_LATER = ("overloaded", "too_many_streams", "stopping")
"""The error codes that are no fault of the client."""

_HEAD_BYTES = 8192
_CONNECTIONS_PER_STREAM, _MIN_CONNECTIONS = 2, 16
_SHUTDOWN_SECONDS, _CLOSING_SECONDS = 2.0, 0.5


Stop = Callable[[], Awaitable[None]]
"""Stops a server, and waits until it has closed."""


class Gateway(NamedTuple):
    scheme: str
    serve: Callable[["Host", socket.socket], Coroutine[Any, Any, Stop]]
    """Starts to accept connections on the socket."""
    takes_api_keys: bool = False


class Ended(Exception):
    """The connection has been idle for too long, or the daemon is stopping."""


def _stopping_outcome() -> Outcome:
    return Outcome("", error=DaemonError("The daemon is stopping. Try again later.", "stopping"))


class Link:
    """One connection's handle on a stream. It may open another after closing the first."""

    def __init__(self, streams: Streams, call_soon: CallSoon) -> None:
        self._streams, self._call_soon, self._loop = streams, call_soon, asyncio.get_running_loop()
        self.name: str | None = None
        self._head = b""
        self._last_events: asyncio.Future[Outcome] = self._loop.create_future()
        self._idle_timeout: asyncio.Timeout | None = None
        self._awaited: set[asyncio.Future[Outcome]] = set()
        self._is_stopped = False

    @property
    def is_open(self) -> bool:
        return self.name is not None

    async def receiving(self, receive: Callable[[], Awaitable[T]]) -> T:
        """Wait for a message from the client. Raises Ended when it is idle, or the daemon has closed the stream."""
        if self._last_events.done():
            raise Ended
        try:
            async with asyncio.timeout(self._streams.setup.config.server.idle_seconds) as self._idle_timeout:
                return await receive()
        except TimeoutError:
            raise Ended from None
        finally:
            self._idle_timeout = None

    async def sending(self, send: Awaitable[None]) -> None:
        """Raises TimeoutError for a client that has stopped reading."""
        async with asyncio.timeout(self._streams.setup.config.server.idle_seconds):
            await send

    async def open(self, **settings: Any) -> None:
        """Open a stream without the config's wake phrases and push-to-talk: these clients choose when to listen."""
        request = messages.Open(push_to_talk=False, **{"wake": [], "emit": ["words"], **settings})
        await self.submit(request, len(request.grammar or ""))

    async def request(self, kind: Callable[..., messages.StreamRequest], *fields: Any, size: int = 0) -> list[Event]:
        try:
            return list((await self.submit(kind(self.name, *fields), size)).events)
        except DaemonError as error:
            if error.code in ("stopping", "unknown_stream"):
                raise Ended from error
            raise

    async def submit(self, request: messages.Open | messages.StreamRequest, size: int) -> Outcome:
        """Run a request unchanged. Raises its error."""
        if isinstance(request, messages.Audio) and len(self._head) < _HEAD_BYTES:
            self._head += request.data[:_HEAD_BYTES]  # A browser's first piece may be a single byte.
            refuse_compressed(self._head)
        outcome = await self._run(request, size)
        if isinstance(request, messages.Open):
            self.name, self._head = outcome.stream, b""
        elif isinstance(request, messages.Close):
            self.name = None
        return outcome

    async def feed(self, data: bytes, is_connected: Callable[[], bool] = lambda: True) -> list[Event]:
        """Audio of any length. The rest of it is dropped once the client has left."""
        events: list[Event] = []
        for start in range(0, len(data), messages.MAX_AUDIO_BYTES):
            if start and not is_connected():
                break
            piece = data[start : start + messages.MAX_AUDIO_BYTES]
            events += await self.request(messages.Audio, piece, size=len(piece))
        return events

    async def compute(self, work: Callable[[], T]) -> T:
        """Run slow code on the grammar compiler's thread, so that it does not block the other connections."""
        future: Future[T] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)

        self._call_soon(partial(self._streams.scheduler.submit_compile, run))
        return await asyncio.wrap_future(future)

    async def close(self) -> list[Event]:
        """The stream's last events, also if the daemon has closed it first."""
        try:
            return await self.request(messages.Close) if self.is_open and not self._last_events.done() else self._last()
        except Ended:
            await self._last_events
            return self._last()
        finally:
            self.name = None

    def _last(self) -> list[Event]:
        return list(self._last_events.result().events) if self.is_open else []

    def closed(self, outcome: Outcome) -> bool:
        """Called on the daemon's thread when it closes the stream."""
        return self._call_in_loop(partial(self.end, outcome))

    def has_left(self) -> bool:
        return False  # A gateway closes its own stream when its client leaves.

    def end(self, outcome: Outcome) -> None:
        if not self._last_events.done():
            self._last_events.set_result(outcome)
        if self._idle_timeout and not self._idle_timeout.expired():
            self._idle_timeout.reschedule(self._loop.time())

    def stop(self) -> None:
        """Fail all waiting requests, since the daemon's loop has ended and will never answer them."""
        self._is_stopped = True
        self.end(Outcome(""))
        for future in self._awaited:
            if not future.done():
                future.set_result(_stopping_outcome())

    def _call_in_loop(self, call: Callable[[], object]) -> bool:
        with suppress(RuntimeError):  # The loop has ended.
            self._loop.call_soon_threadsafe(call)
            return True
        return False

    async def _run(self, request: messages.Open | messages.StreamRequest, size: int) -> Outcome:
        future: asyncio.Future[Outcome] = self._loop.create_future()

        def answer(outcome: Outcome) -> bool:
            return self._call_in_loop(lambda: None if future.done() else future.set_result(outcome))

        if self._is_stopped:
            future.set_result(_stopping_outcome())
        else:
            self._awaited.add(future)
            future.add_done_callback(self._awaited.discard)
            self._call_soon(partial(self._streams.admit, self, request.stream, Job(request, answer, size)))
        if (outcome := await future).error:
            raise outcome.error
        return outcome


class Host:
    def __init__(self, streams: Streams, metrics: Metrics, call_soon: CallSoon) -> None:
        self.streams, self.metrics, self._call_soon = streams, metrics, call_soon
        self._loop: asyncio.AbstractEventLoop | None = None
        self._stops: list[Stop] = []
        self._links: set[Link] = set()

    def start(self, starting: Coroutine[Any, Any, Stop]) -> None:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=self._loop.run_forever, name="gateways", daemon=True).start()
        self._stops.append(asyncio.run_coroutine_threadsafe(starting, self._loop).result())

    @asynccontextmanager
    async def link(self) -> AsyncIterator[Link]:
        most = max(_CONNECTIONS_PER_STREAM * self.streams.setup.config.server.max_streams, _MIN_CONNECTIONS)
        if len(self._links) >= most:
            fix = "Close one, or raise server.max_streams."
            raise DaemonError(f"The gateways have the {most} connections that they allow. {fix}", "too_many_streams")
        self._links.add(link := Link(self.streams, self._call_soon))
        try:
            yield link
        finally:
            self._links.discard(link)
            # This also stops a request under way, and frees a stream whose `open` was cancelled.
            self._call_soon(partial(self.streams.abandon, lambda owner: owner is link))

    def close(self) -> None:
        """After the streams have ended: let each connection send its last result."""
        if self._loop:
            asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()

    async def _shut_down(self) -> None:
        for link in self._links:
            link.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(_SHUTDOWN_SECONDS):
                while self._links:
                    await asyncio.sleep(0.02)
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSING_SECONDS):
                await asyncio.gather(*(stop() for stop in self._stops))
