"""A WebSocket of JSON messages, from its handshake to its close code."""

from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from aiohttp import web

from ....errors import DaemonError
from ....protocol import messages
from ....util.web import WebSocket
from ..closing import opened_until_error
from ..host import Host, Link
from .errors import Refusal


class Socket:
    def __init__(self, socket: WebSocket, link: Link) -> None:
        self._socket, self.link = socket, link

    async def receive(self) -> str | bytes:
        """Raises ConnectionError when the client has left, and Ended as `Link.receiving` does."""
        return await self.link.receiving(self._socket.receive)

    async def send(self, message: dict[str, Any]) -> None:
        await self.link.sending(self._socket.send(msgspec.json.encode(message).decode()))


def fields_of(text: str, shape: str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError) as cause:
        raise DaemonError(f"The message is not a JSON object. {shape}") from cause


async def serve_socket(
    host: Host, request: web.Request, protocol: str, talk: Callable[[Socket], Awaitable[None]]
) -> web.WebSocketResponse:
    """`talk` runs until it raises. It must itself send the client a StreamrecError before raising it."""
    socket = WebSocket(request, messages.MAX_MESSAGE_BYTES, [protocol])
    if not socket.can_open:
        raise Refusal(f"{request.path} is a WebSocket. Connect to it with ws://.", "bad_request")
    async with host.link() as link, opened_until_error(socket):
        await talk(Socket(socket, link))
    return socket.response
