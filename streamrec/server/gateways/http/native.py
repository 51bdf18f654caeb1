"""/v1/stream: the requests and replies of `docs/protocol.md` as JSON, with audio in binary frames."""

from functools import partial
from typing import Any

from aiohttp import web

from ....errors import DaemonError, StreamrecError
from ....protocol import messages
from ...auth import api_keys
from ...control import info_fields, reply_fields
from ...queues import Outcome
from ..compressed import CompressedAudio
from ..host import Ended, Host
from .sockets import Socket, fields_of, serve_socket

_SHAPE = 'Send one like {"op": "open", "id": 1}, and audio in binary frames.'


async def serve(host: Host, request: web.Request) -> web.WebSocketResponse:
    return await serve_socket(host, request, "streamrec", partial(_talk, host))


async def _talk(host: Host, socket: Socket) -> None:
    """One request at a time. A client that sends ahead is held back by TCP, and so is never `busy`."""
    link = socket.link
    try:
        while True:
            message, request_id = await socket.receive(), None
            try:
                fields = {"op": "audio", "data": message} if isinstance(message, bytes) else fields_of(message, _SHAPE)
                request_id = messages.take_id(fields)
                reply = await _answer(host, socket, fields, len(message))
            except StreamrecError as error:
                await socket.send({"id": request_id, **reply_fields(Outcome("", error=error))})
                if isinstance(error, CompressedAudio):
                    raise
            else:
                await socket.send({"id": request_id, **reply})
    except Ended:
        if name := link.name:
            await socket.send({"id": None, "closed": True, **reply_fields(Outcome(name, await link.close()))})
        raise


async def _answer(host: Host, socket: Socket, fields: dict[str, Any], size: int) -> dict[str, Any]:
    link, op = socket.link, fields.get("op")
    if op not in ("info", "open") and isinstance(op, str) and op in messages.OPS and "stream" not in fields:
        if not link.is_open:
            raise DaemonError('This connection has no stream. Send {"op": "open"} first.', "unknown_stream")
        fields["stream"] = link.name
    request = messages.parse_request(fields)
    if isinstance(request, messages.Info):
        return {"ok": True, **info_fields(host.streams)}
    if isinstance(request, messages.Open) and link.is_open:
        raise DaemonError("A connection has one stream at a time. Close it, or connect again.", "stream_exists")
    if request.stream not in (None, link.name):
        _check_name(host, request.stream)
    return reply_fields(await link.submit(request, size))


def _check_name(host: Host, name: str | None) -> None:
    """Without API keys, refuse the daemon's microphone, and all named streams if CURVE keys protect them."""
    config = host.streams.setup.config.server
    if (name == messages.OWN_STREAM or config.keys) and not api_keys(config):
        raise DaemonError(f"The stream {name} is only for clients with a key. Start the daemon with --api-keys.")
