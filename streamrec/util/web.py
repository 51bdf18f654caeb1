"""What all of our HTTP servers share, on aiohttp: starting and stopping, and WebSockets."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

_REQUEST_SECONDS, _PING_SECONDS = 10, 20
_LONGEST_REASON = 120


async def serve_app(
    app: web.Application, listener: socket.socket, keepalive_seconds: float = 3630
) -> Callable[[], Awaitable[None]]:
    """Return the function that stops the server. A handler is cancelled when its client leaves."""
    # The library would log each port scan with a traceback, and a WebSocket's subprotocols, which may hold a key.
    for name in ("aiohttp.server", "aiohttp.websocket"):
        logging.getLogger(name).disabled = True
    runner = web.AppRunner(
        app,
        handler_cancellation=True,
        access_log=None,
        auto_decompress=False,
        shutdown_timeout=0.2,
        keepalive_timeout=keepalive_seconds,
    )
    await runner.setup()
    await web.SockSite(runner, listener, backlog=512).start()
    return runner.cleanup


async def serve_handler(handler: Handler, listener: socket.socket) -> Callable[[], Awaitable[None]]:
    """Serve every path with one handler, and drop connections that send no request."""
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", handler)
    return await serve_app(app, listener, _REQUEST_SECONDS)


class WebSocket:
    """Reads a little ahead, so that pings are answered and a close is noticed while a message is being worked on."""

    def __init__(self, request: web.Request, most_bytes: int, protocols: Sequence[str] = ()) -> None:
        self._request, self._inbox = request, asyncio.Queue[str | bytes | None](1)
        self._reading: asyncio.Task[None] | None = None
        self.response = web.WebSocketResponse(
            protocols=protocols, compress=False, max_msg_size=most_bytes + 1, timeout=1, autoclose=False
        )
        self.can_open, self.is_open = bool(self.response.can_prepare(request)), False

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """The block ends quietly when the client leaves."""
        await self.response.prepare(self._request)
        self.is_open, self._reading = True, asyncio.create_task(self._read())
        try:
            with suppress(ConnectionError):
                yield
            await self.close()
        finally:
            self._reading.cancel()

    async def _read(self) -> None:
        with suppress(ConnectionError):
            while True:
                try:
                    message = await self.response.receive(_PING_SECONDS)
                except TimeoutError:
                    await self.response.ping()  # Proxies drop a silent connection.
                    continue
                if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
                    break
                await self._inbox.put(message.data)
        self.is_open = False
        await self._inbox.put(None)

    async def receive(self) -> str | bytes:
        """Raises ConnectionError when the client has left."""
        if (message := await self._inbox.get()) is None:
            raise ConnectionResetError
        return message

    async def send(self, message: str | bytes) -> None:
        await (self.response.send_str(message) if isinstance(message, str) else self.response.send_bytes(message))

    async def close(self, code: int = WSCloseCode.OK, reason: str = "") -> None:
        if self._reading and self._reading.cancel():
            await asyncio.wait([self._reading])  # Beside a reader, aiohttp would not wait for the client's own close.
        whole_characters = reason.encode()[:_LONGEST_REASON].decode(errors="ignore")
        await self.response.close(code=code, message=whole_characters.encode(), drain=False)

    def abort(self) -> None:
        """For a client that has stopped reading."""
        if self._request.transport:
            self._request.transport.abort()
