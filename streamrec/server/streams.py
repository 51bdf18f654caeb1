"""The daemon's streams: who owns each, who may open one, and their requests in order.

Each request is checked against the streams when its turn comes, not when it arrives. So a client that pipelines gets
the same replies as one that waits for each. All of this runs on the daemon's thread, except where noted.
"""

import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import PurePath

from ..engine.setup import Setup
from ..errors import DaemonError, StreamrecError
from ..events import Event
from ..protocol import messages
from ..text.grammar.budget import cancellable
from ..text.grammar.lists import using_lists
from .lists import Lists
from .load import Kind, kind_of, lightened
from .metrics import Metrics
from .outlet import Outlet
from .queues import MAX_WAITING_REPLIES, Job, Opened, Outcome, Owner, RequestQueue
from .scheduler import Result, Scheduler, Usage, Work
from .session import Session

_log = logging.getLogger(__name__)

CallSoon = Callable[[Callable[[], object]], None]
"""Hands a call to the daemon's thread."""

_BUSY_SECONDS = 2.0
"""A stream counts as load for this long after a request."""
_OWNER_ONLY = messages.Audio, messages.Skip, messages.Close, messages.Revisions


@dataclass(eq=False)
class _Stream:
    name: str
    owner: Owner | None
    """None for the daemon's own input, which every client may steer."""
    usage: Usage
    session: Session | None = None
    running: int = 0
    last_moved: float = field(default_factory=time.monotonic)
    is_closing: bool = False
    is_abandoned: bool = False


class Streams:
    def __init__(self, setup: Setup, outlet: Outlet, metrics: Metrics, call_soon: CallSoon) -> None:
        self.setup, self.lists = setup, Lists(setup, metrics)
        self._outlet, self._metrics, self._call_soon = outlet, metrics, call_soon
        self.scheduler = Scheduler()
        self._streams: dict[str, _Stream] = {}
        self._queues: dict[tuple[Owner, str], RequestQueue] = {}
        self._deferred: dict[RequestQueue, None] = {}
        self.is_draining = self.is_stopping = False

    def __len__(self) -> int:
        return len(self._streams)

    @property
    def client_count(self) -> int:
        return len(self._streams) - (messages.OWN_STREAM in self._streams)

    def add_own(self, session: Session) -> None:
        usage = Usage(kind_of(messages.Open(), self.setup))
        self._streams[messages.OWN_STREAM] = _Stream(messages.OWN_STREAM, None, usage, session)

    def waiting(self, sender: Owner) -> int:
        return sum(len(queue.jobs) for queue in self._queues.values() if queue.sender == sender)

    @property
    def has_requests(self) -> bool:
        return any(queue.jobs for queue in self._queues.values())

    def longest_job_seconds(self) -> float | None:
        """None when no request is running."""
        started = [stream.last_moved for stream in self._streams.values() if stream.running]
        return time.monotonic() - min(started) if started else None

    def refusal(self, kind: Kind | None = None) -> DaemonError | None:
        """Why a new stream would be refused now; by default one with the daemon's settings. Safe from any thread."""
        config, now = self.setup.config.server, time.monotonic()
        if self.is_stopping or self.is_draining:
            return DaemonError("The daemon is stopping. Connect again once it is back.", "stopping")
        if self.client_count >= config.max_streams:
            fix = "Close one, or raise server.max_streams."
            return DaemonError(f"The daemon has the {config.max_streams} streams it allows. {fix}", "too_many_streams")
        streams = list(self._streams.values())
        busy = [stream.usage.kind for stream in streams if stream.running or stream.last_moved > now - _BUSY_SECONDS]
        kind = kind or kind_of(lightened(messages.Open(), self.setup) or messages.Open(), self.setup)
        if not self.scheduler.load.has_room(busy, kind, config.max_load, now):
            lighter = "Ask for the quality basic, try" if kind.name in ("good", "best") else "Try"
            fix = f"{lighter} again later, or add a daemon on another machine."
            return DaemonError(f"The daemon is at its capacity with {len(busy)} busy streams. {fix}", "overloaded")
        return None

    def admit(self, sender: Owner, name: str | None, job: Job) -> None:
        """Queue a request. It is answered now or later, after the sender's earlier ones for that stream."""
        # Random and not a counter, or after a restart a new client would get an earlier stream's journal.
        queue = self._queue(sender, name or f"s{secrets.token_hex(6)}")
        if len(queue.jobs) >= MAX_WAITING_REPLIES:
            self._abandon(queue)
        queue.add(job.refused(refusal) if self.is_stopping and (refusal := self.refusal()) else job)
        self._advance(queue)

    def close_all(self) -> None:
        """Close each client's stream after the requests that wait on it."""
        for stream in list(self._streams.values()):
            if stream.owner is not None:
                self._close(self._queue(stream.owner, stream.name))

    def abandon(self, is_gone: Callable[[Owner], bool]) -> None:
        """Close the streams of clients that have left, without running the requests that wait."""
        owned = [(stream.owner, stream.name) for stream in self._streams.values() if stream.owner is not None]
        for sender, name in {*owned, *self._queues}:
            if is_gone(sender):
                self._abandon(queue := self._queue(sender, name))
                self._advance(queue)

    def close_idle(self) -> None:
        since = time.monotonic() - self.setup.config.server.idle_seconds
        for key, queue in list(self._queues.items()):
            if not queue.jobs and queue.last_moved < since:
                del self._queues[key]  # Its client never sent the refused requests again.
        for stream in list(self._streams.values()):
            if stream.owner is not None and not stream.running and stream.last_moved < since:
                queue = self._queue(stream.owner, stream.name)
                self._abandon(queue)
                self._advance(queue)

    def start_waiting(self) -> bool:
        """Start what could not start before. True if some work still waits: then call it again soon."""
        queues, self._deferred = self._deferred, {}
        for queue in queues:
            self._advance(queue)
        return self.scheduler.start_waiting() or bool(self._deferred)

    def _queue(self, sender: Owner, name: str) -> RequestQueue:
        if (queue := self._queues.get((sender, name))) is None:
            queue = self._queues[sender, name] = RequestQueue(sender, name)
        return queue

    def _owned(self, queue: RequestQueue) -> _Stream | None:
        stream = self._streams.get(queue.name)
        return stream if stream and stream.owner == queue.sender else None

    def _close(self, queue: RequestQueue) -> None:
        queue.add(Job(messages.Close(queue.name), queue.sender.closed, is_from_client=False))
        self._advance(queue)

    def _abandon(self, queue: RequestQueue) -> None:
        if queue.name == messages.OWN_STREAM and len(queue.jobs) < MAX_WAITING_REPLIES:
            return  # A client may steer the microphone and leave without reading the reply.
        if dropped := queue.drop_waiting():
            _log.debug("Requests dropped", extra={"fields": {"stream": queue.name, "requests": dropped}})
        if stream := self._owned(queue):
            stream.is_closing = stream.is_abandoned = True
            queue.add(Job(messages.Close(queue.name), queue.sender.closed, is_from_client=False))

    def _advance(self, queue: RequestQueue) -> None:
        """Answer the refusals at the head of the queue, and start the first request after them."""
        while queue.jobs and not queue.is_running:
            job = queue.jobs[0]
            if not job.is_from_client and not self._owned(queue):
                queue.pop()  # The client has closed the stream first.
            elif self._must_wait(queue):
                self._deferred[queue] = None
                return
            elif isinstance(job.request, StreamrecError):
                self._answer(queue, Outcome(queue.name, error=job.request))
            else:
                try:
                    self._start(queue, job, job.request)
                except DaemonError as error:
                    self._answer(queue, Outcome(queue.name, error=error))
        if queue.is_spent and self._queues.get((queue.sender, queue.name)) is queue:
            del self._queues[queue.sender, queue.name]

    def _must_wait(self, queue: RequestQueue) -> bool:
        """An `open` waits for a name that is about to be freed, rather than be refused."""
        holder = self._streams.get(queue.name)
        if isinstance(queue.jobs[0].request, messages.Open) and holder and holder.owner is not None:
            return holder.is_closing or holder.owner.has_left()
        return queue.is_held_back(time.monotonic())

    def _answer(self, queue: RequestQueue, outcome: Outcome) -> None:
        if outcome.error:
            self._metrics.errors.labels(outcome.error.code).inc()
        if not queue.pop().answer(outcome):
            self._abandon(queue)

    def _new_stream(self, queue: RequestQueue, request: messages.Open) -> _Stream:
        name, kind = queue.name, kind_of(request, self.setup)
        if name in self._streams or name == messages.OWN_STREAM:
            raise DaemonError(f"The stream name {name} is taken. Choose another, or give none.", "stream_exists")
        if refusal := self.refusal(kind):
            raise refusal
        _log.debug("Stream opened", extra={"fields": {"stream": name}})
        self._metrics.opened.inc()
        stream = self._streams[name] = _Stream(name, queue.sender, Usage(kind))
        return stream

    def _find(self, queue: RequestQueue, request: messages.StreamRequest) -> _Stream:
        stream = self._streams.get(queue.name)
        if stream is None or stream.owner not in (None, queue.sender):
            raise DaemonError(f"This connection has no stream {queue.name}. Open it first.", "unknown_stream")
        if stream.owner is None and isinstance(request, _OWNER_ONLY):
            raise DaemonError("That stream is the daemon's own input. Open one of your own to send audio.")
        return stream

    def _start(self, queue: RequestQueue, job: Job, request: messages.Open | messages.StreamRequest) -> None:
        if isinstance(request, messages.Open) and self.refusal(kind_of(request, self.setup)):
            request = lightened(request, self.setup) or request
        stream = self._new_stream(queue, request) if isinstance(request, messages.Open) else self._find(queue, request)
        seconds = stream.session.audio_seconds(request) if stream.session else 0.0
        queue.is_running, stream.last_moved = True, time.monotonic()
        stream.running += 1
        stream.is_closing |= isinstance(request, messages.Close)

        def done(result: Result, is_bulk: bool) -> None:
            outcome = self._outcome(stream, request, result)
            if seconds and not outcome.error and not stream.is_abandoned:
                self._metrics.note_audio(seconds, time.monotonic() - job.arrived, is_bulk)
            self._call_soon(partial(self._finish, queue, stream, outcome))

        member = stream.session.batch_member(request) if stream.session else None
        self.scheduler.submit(Work(request, seconds, stream.usage, partial(self._run, stream, request), member, done))

    def _run(self, stream: _Stream, request: messages.Open | messages.StreamRequest) -> list[Event]:
        """On a worker's thread."""
        if isinstance(request, messages.Open):
            with using_lists(self.lists.current()), cancellable(lambda: stream.is_abandoned):
                session = Session.open(stream.name, request, self.setup, self._outlet)
            events = session.resume(request.start) if request.start else []
            stream.session = session
            return events
        assert stream.session is not None  # A stream whose open failed has been removed.
        compiles = isinstance(request, messages.SetGrammar | messages.SetList)
        with cancellable(lambda: compiles and stream.is_abandoned):
            return stream.session.handle(request, lambda: stream.is_abandoned)

    def _outcome(self, stream: _Stream, request: messages.Request, result: Result) -> Outcome:
        """On a worker's thread."""
        if isinstance(result, StreamrecError):
            config = self.setup.config
            for path in map(PurePath, filter(None, (config.lists, config.grammar, config.dictionary))):
                result.args = (str(result).replace(str(path), path.name),)  # Clients must not see the server's folders.
            return Outcome(stream.name, error=result)
        if isinstance(result, Exception):  # A bug in one stream must not stop the others.
            _log.error("A request failed", exc_info=result, extra={"fields": {"stream": stream.name}})
            problem = f"The daemon failed with {type(result).__name__}. Open a new stream."
            return Outcome(stream.name, error=DaemonError(problem, "internal"))
        if isinstance(request, messages.Open) and (session := stream.session):
            return Outcome(stream.name, result, opened=Opened(session.recognizer.position.utterance, session.id))
        return Outcome(stream.name, result)

    def _finish(self, queue: RequestQueue, stream: _Stream, outcome: Outcome) -> None:
        stream.running -= 1
        stream.last_moved = time.monotonic()
        has_ended = stream.session is None or isinstance(queue.jobs[0].request, messages.Close)
        if has_ended:
            del self._streams[stream.name]
            _log.debug("Stream closed", extra={"fields": {"stream": stream.name}})
        self._answer(queue, outcome)
        self._advance(queue)
