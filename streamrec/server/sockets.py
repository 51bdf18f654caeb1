"""The daemon's two sockets. One thread owns them, and any other may hand it something to do."""

import errno
import os
import queue
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgpack
import zmq

from ..errors import DaemonError
from ..events import Event
from .protocol import MAX_MESSAGE_BYTES

Envelope = tuple[bytes, ...]
"""The connection's identity, and for a REQ client the empty frame after it."""

_UNREAD_REPLIES = 20_000
_LINGER_MILLISECONDS = 2000
_REQUESTS_PER_TURN = 100


def _is_taken(endpoint: str) -> bool:
    """ZeroMQ would silently take an ipc path away from the daemon that is listening on it."""
    if not endpoint.startswith("ipc://") or os.name != "posix":
        return False
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.connect(endpoint.removeprefix("ipc://"))
        return True
    return False


def _bind(zmq_socket: "zmq.Socket[bytes]", endpoint: str, flag: str) -> str:
    try:
        if _is_taken(endpoint):
            raise zmq.ZMQError(errno.EADDRINUSE)
        zmq_socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as cause:
        if cause.errno == errno.EADDRINUSE:
            problem = f"{endpoint} is in use. Stop the daemon that has it, or choose another port with {flag}."
        else:
            problem = f"Cannot listen on {endpoint}: {zmq.strerror(cause.errno or 0)}. Give {flag} an address like tcp://127.0.0.1:5570."
        raise DaemonError(problem, "cannot_listen") from cause
    return zmq_socket.getsockopt_string(zmq.LAST_ENDPOINT)


class Sockets:
    def __init__(self, publish: str, control: str) -> None:
        self._context = zmq.Context()
        self._context.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._publisher, self._router = self._context.socket(zmq.PUB), self._context.socket(zmq.ROUTER)
        # A reply is never dropped in silence: sending fails instead.
        self._router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self._router.setsockopt(zmq.SNDHWM, _UNREAD_REPLIES)
        self._router.setsockopt(zmq.RCVHWM, 16)
        try:
            self.publish_endpoint = _bind(self._publisher, publish, "--publish")
            self.control_endpoint = _bind(self._router, control, "--control")
        except DaemonError:
            self._context.destroy(0)
            raise
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)

    def call_soon(self, call: Callable[[], None]) -> None:
        """Safe from any thread, and from a signal handler."""
        self._calls.put(call)
        with suppress(OSError):
            self._bell_push.send(b"!")

    def publish(self, events: Sequence[Event]) -> None:
        """Safe from any thread."""
        messages = [[f"{event.type}.{event.stream}".encode(), msgpack.packb(event.to_dict())] for event in events]

        def send() -> None:
            for message in messages:
                self._publisher.send_multipart(message)

        self.call_soon(send)

    def reply(self, envelope: Envelope, message: dict[str, Any]) -> bool:
        """False when the client is gone, or has long stopped reading."""
        try:
            self._router.send_multipart([*envelope, msgpack.packb(message)], zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        return True

    def turn(self, seconds: float) -> Iterator[tuple[Envelope, list[bytes]]]:
        """Wait for work, run the calls that were handed in, and give the requests that have come."""
        zmq.zmq_poll([(self._router, zmq.POLLIN), (self._bell.fileno(), zmq.POLLIN)], round(seconds * 1000))
        with suppress(BlockingIOError):
            self._bell.recv(1 << 16)
        while not self._calls.empty():
            self._calls.get()()
        for _ in range(_REQUESTS_PER_TURN):
            try:
                frames = self._router.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            size = 2 if len(frames) > 2 and not frames[1] else 1
            yield tuple(frames[:size]), frames[size:]

    def close(self) -> None:
        self._context.destroy(_LINGER_MILLISECONDS)
        self._bell.close()
        self._bell_push.close()
