"""Routes requests to streams, runs each stream's requests in order on a pool of threads, and stops cleanly."""

import itertools
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .. import events
from ..audio.source import Source
from ..config import Config
from ..errors import DaemonError, StreamrecError
from ..language.grammar import Grammar
from ..live import LiveInput
from ..model import Model
from ..recognizer import Recognizer
from . import protocol
from .session import Session
from .sockets import Envelope, Sockets

_log = logging.getLogger(__name__)

MAX_WAITING_REQUESTS, MAX_WAITING_BYTES = 4096, 32 << 20
_STATUS_SECONDS = 0.5
_DRAIN_SECONDS = 5.0
_SPARE_THREADS = 4
"""So that a few slow requests, like large grammars, leave threads for the audio."""


@dataclass(frozen=True)
class _Job:
    request: protocol.Open | protocol.StreamRequest
    envelope: Envelope
    id: int | str | None = None
    size: int = 0


@dataclass(eq=False)
class _Stream:
    name: str
    owner: Envelope | None
    """None for the daemon's own input, which every client may steer."""
    session: Session | None = None
    jobs: deque[_Job] = field(default_factory=deque)
    """The first one is running."""
    waiting_bytes: int = 0
    last_request: float = field(default_factory=time.monotonic)
    closing: bool = False


def _refusal(error: StreamrecError) -> dict[str, Any]:
    return {"ok": False, "error": {"code": error.code, "message": str(error)}}


class Daemon:
    def __init__(self, model: Model, config: Config, grammar: Grammar | None = None) -> None:
        self._model, self._config, self._grammar = model, config, grammar
        # Settings that no stream could start with are refused now, and not with each client.
        Recognizer(model, config=config, grammar=grammar)
        self.sockets = Sockets(config.server.publish, config.server.control)
        self._pool = ThreadPoolExecutor((os.cpu_count() or 1) + _SPARE_THREADS)
        self._streams: dict[str, _Stream] = {}
        self._names = (f"s{number}" for number in itertools.count(1))
        self._input: LiveInput | None = None
        self._input_thread: threading.Thread | None = None
        self._stopping_since: float | None = None

    def listen_to(self, source: Source) -> None:
        """Recognize a source as the daemon's own stream. Safe from any thread."""
        recognizer = Recognizer(
            self._model,
            source.sample_rate,
            channels=source.channels,
            config=self._config,
            grammar=self._grammar,
            stream=protocol.OWN_STREAM,
        )
        session = Session(recognizer, self.sockets.publish)
        own = {protocol.OWN_STREAM: _Stream(protocol.OWN_STREAM, None, session)}
        self.sockets.call_soon(partial(self._streams.update, own))
        live = self._input = LiveInput(source, recognizer, _STATUS_SECONDS, session.lock)

        def run() -> None:
            for batch in live.run():
                for event in session.record(batch):
                    if isinstance(event, events.Error):
                        _log.error("%s", event.message)

        self._input_thread = threading.Thread(target=run, name="input", daemon=True)
        self._input_thread.start()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self.sockets.call_soon(self._begin_stopping)

    @contextmanager
    def in_background(self) -> Iterator[None]:
        thread = threading.Thread(target=self.run, name="daemon")
        thread.start()
        try:
            yield
        finally:
            self.stop()
            thread.join()

    def run(self) -> None:
        """Serve until stopped. Every stream then gets its last final."""
        last_check = time.monotonic()
        try:
            while self._stopping_since is None or self._is_busy(self._stopping_since):
                self._turn(1.0 if self._stopping_since is None else 0.05)
                if time.monotonic() - last_check > min(1.0, self._config.server.idle_seconds):
                    last_check = time.monotonic()
                    self._close_idle(last_check - self._config.server.idle_seconds)
            self._turn(0)
        finally:
            self._pool.shutdown()
            self.sockets.close()

    def _turn(self, seconds: float) -> None:
        for envelope, frames in self.sockets.turn(seconds):
            request_id = None
            try:
                request_id, fields = protocol.unpack_request(frames[0] if len(frames) == 1 else b"")
                request = protocol.parse_request(fields)
                if isinstance(request, protocol.Info):
                    self.sockets.reply(envelope, {"id": request_id, "ok": True, **self._info()})
                else:
                    self._admit(_Job(request, envelope, request_id, len(frames[0])))
            except StreamrecError as error:
                self.sockets.reply(envelope, {"id": request_id, **_refusal(error)})

    def _info(self) -> dict[str, Any]:
        return {
            "v": events.VERSION,
            "model": self._model.manifest.name,
            "publish": self.sockets.publish_endpoint,
            "streams": len(self._streams),
            "max_streams": self._config.server.max_streams,
        }

    def _admit(self, job: _Job) -> None:
        if self._stopping_since is not None:
            raise DaemonError("The daemon is stopping. Connect again once it is back.", "stopping")
        request = job.request
        stream = (
            self._new_stream(request, job.envelope)
            if isinstance(request, protocol.Open)
            else self._find(request, job.envelope)
        )
        if len(stream.jobs) >= MAX_WAITING_REQUESTS or stream.waiting_bytes + job.size > MAX_WAITING_BYTES:
            raise DaemonError(
                "Too many requests wait on this stream. Read the replies, then send this one again.", "busy"
            )
        self._enqueue(stream, job)

    def _new_stream(self, request: protocol.Open, owner: Envelope) -> _Stream:
        name = request.stream or next(name for name in self._names if name not in self._streams)
        if name in self._streams or name == protocol.OWN_STREAM:
            raise DaemonError(f"The stream name {name} is taken. Choose another, or give none.", "stream_exists")
        if len(self._streams) - (self._input is not None) >= self._config.server.max_streams:
            raise DaemonError(
                "The daemon has all the streams it allows. Close one, or raise server.max_streams.", "too_many_streams"
            )
        stream = self._streams[name] = _Stream(name, owner)
        return stream

    def _find(self, request: protocol.StreamRequest, envelope: Envelope) -> _Stream:
        stream = self._streams.get(request.stream)
        if stream is None or stream.closing or stream.owner not in (None, envelope):
            raise DaemonError(f"This connection has no stream {request.stream}. Open it first.", "unknown_stream")
        if stream.owner is None and isinstance(request, protocol.Audio | protocol.Skip | protocol.Close):
            raise DaemonError("That stream is the daemon's own input. Open one of your own to send audio.")
        return stream

    def _enqueue(self, stream: _Stream, job: _Job) -> None:
        stream.jobs.append(job)
        stream.waiting_bytes += job.size
        stream.closing = isinstance(job.request, protocol.Close)
        if len(stream.jobs) == 1:
            self._pool.submit(self._work, stream, job)

    def _work(self, stream: _Stream, job: _Job) -> None:
        """On a pool thread."""
        try:
            produced: list[events.Event] = []
            if isinstance(job.request, protocol.Open):
                stream.session = Session.open(
                    stream.name, job.request, self._model, self._config, self._grammar, self.sockets.publish
                )
            elif stream.session is None:
                raise DaemonError(
                    f"The stream {stream.name} could not be opened. See the reply to its open.", "unknown_stream"
                )
            else:
                produced = stream.session.handle(job.request)
            answer = {"ok": True, "stream": stream.name, "events": [event.to_dict() for event in produced]}
        except StreamrecError as error:
            answer = _refusal(error)
        except Exception as error:  # A fault of ours in one stream must not stop the others.
            _log.exception("A request on stream %s failed", stream.name)
            answer = _refusal(
                DaemonError(f"The daemon failed with {type(error).__name__}. Open a new stream.", "internal")
            )
        self.sockets.call_soon(partial(self._finish_job, stream, answer))

    def _finish_job(self, stream: _Stream, answer: dict[str, Any]) -> None:
        job = stream.jobs.popleft()
        stream.waiting_bytes -= job.size
        stream.last_request = time.monotonic()
        delivered = self.sockets.reply(
            job.envelope, {"id": job.id, **answer} if job.size else {"id": None, "closed": True, **answer}
        )
        if stream.jobs:
            self._pool.submit(self._work, stream, stream.jobs[0])
        elif stream.closing or stream.session is None:
            del self._streams[stream.name]
        elif not delivered:
            self._close(stream)

    def _close(self, stream: _Stream) -> None:
        """Unasked: the owner gets the last events in a message with no id."""
        if stream.owner is not None and not stream.closing:
            self._enqueue(stream, _Job(protocol.Close(stream.name), stream.owner))

    def _close_idle(self, since: float) -> None:
        for stream in self._streams.values():
            if not stream.jobs and stream.last_request < since:
                self._close(stream)

    def _begin_stopping(self) -> None:
        self._stopping_since = self._stopping_since or time.monotonic()
        if self._input:
            self._input.stop.set()
        for stream in self._streams.values():
            self._close(stream)

    def _is_busy(self, stopping_since: float) -> bool:
        input_is_ending = self._input_thread is not None and self._input_thread.is_alive()
        return any(stream.jobs for stream in self._streams.values()) or (
            input_is_ending and time.monotonic() - stopping_since < _DRAIN_SECONDS
        )
