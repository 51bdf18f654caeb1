"""One connection to Home Assistant's WebSocket API. No error quotes the token, or a reply that could hold it."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar

import aiohttp
import msgspec
from yarl import URL

from ...errors import ConfigError, DaemonError
from ...util.textfile import decode_text

T = TypeVar("T")

TOKEN_VARIABLE = "STREAMREC_HOME_ASSISTANT_TOKEN"
_REPLY_SECONDS, _PING_SECONDS = 30, 30
_MAX_MESSAGE_BYTES = 64 << 20
"""All states come in one message."""
_NEW_TOKEN = "In an administrator's profile in Home Assistant, create a long-lived access token"


class TokenRefused(ConfigError):
    pass


def socket_url(address: str) -> URL:
    try:
        url = URL(address if "://" in address else f"http://{address}")
    except ValueError:
        url = URL()
    # A token has dots like a host's name, but longer parts.
    is_host = bool(url.raw_host) and max(map(len, (url.raw_host or "").split("."))) < 64
    if url.scheme not in ("http", "https", "ws", "wss") or not is_host or url.user or url.password or url.query_string:
        raise ConfigError("--home-assistant takes a URL with no password or query. Write it like http://HOST:8123.")
    path = url.path.rstrip("/")
    return url.with_path(path if path.endswith("/websocket") else f"{path.removesuffix('/api')}/api/websocket")


def read_token(file: str | None) -> str:
    """The file is never named, since a user may have given the token in its place."""
    try:
        text = decode_text(Path(file).read_bytes(), Path("The token's file"), ConfigError) if file else None
    except OSError as cause:
        problem = f"Cannot read --home-assistant-token-file: {cause.strerror}"
        raise ConfigError(f"{problem}. Give the path of a file that holds the token.") from None
    lines = map(str.strip, (os.environ.get(TOKEN_VARIABLE, "") if text is None else text).splitlines())
    if token := next((line for line in lines if line and not line.startswith("#")), None):
        return token.strip("\"'").removeprefix("Bearer ")
    place = f"--home-assistant-token-file or ${TOKEN_VARIABLE}"
    raise ConfigError(f"There is no token for Home Assistant. {_NEW_TOKEN}, and put it into {place}.")


class _Error(msgspec.Struct):
    code: str = ""


class _Message(msgspec.Struct):
    type: str
    id: int | None = None
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: _Error | None = None
    event: dict[str, Any] = {}


class Connection:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, on_event: Callable[[dict[str, Any]], None]) -> None:
        self._socket, self._on_event, self._id = socket, on_event, 0

    async def log_in(self, token: str) -> None:
        if (await self.receive()).type != "auth_required":
            raise DaemonError("That is not Home Assistant's WebSocket API")
        await self._socket.send_json({"type": "auth", "access_token": token})
        if (await self.receive()).type != "auth_ok":
            raise TokenRefused(f"Home Assistant refused the token. {_NEW_TOKEN}.")

    async def receive(self) -> _Message:
        """Events also go to `on_event`."""
        frame = await self._socket.receive()
        if frame.type != aiohttp.WSMsgType.TEXT:
            raise DaemonError("The connection was closed")
        if (message := _decoded(frame.data, _Message)).type == "event":
            self._on_event(message.event)
        return message

    async def call(self, command: str, kind: type[T], missing: T | None = None, **fields: Any) -> T:
        """`missing` stands for the result where an older release lacks the command."""
        self._id += 1
        async with asyncio.timeout(_REPLY_SECONDS):
            await self._socket.send_json({"id": self._id, "type": command, **fields})
            while (reply := await self.receive()).id != self._id or reply.type != "result":
                pass
        if reply.error is None:
            return _decoded(reply.result, kind)
        if reply.error.code == "unauthorized":
            raise TokenRefused(f"Home Assistant lists exposed entities only for administrators. {_NEW_TOKEN}.")
        if reply.error.code == "unknown_command" and missing is not None:
            return missing
        raise DaemonError(f"It answered {command} with {reply.error.code[:24]}")


def _decoded(data: str | msgspec.Raw, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.DecodeError, RecursionError):
        raise DaemonError("Its reply is not one of Home Assistant's WebSocket API") from None


async def _refuse_redirect(*_: object) -> None:
    raise DaemonError("It redirects, and the token goes only to the URL that was given")


@asynccontextmanager
async def connect(url: URL, token: str, on_event: Callable[[dict[str, Any]], None]) -> AsyncIterator[Connection]:
    tracing = aiohttp.TraceConfig()
    tracing.on_request_redirect.append(_refuse_redirect)
    async with aiohttp.ClientSession(trace_configs=[tracing]) as session:
        try:
            async with asyncio.timeout(_REPLY_SECONDS):
                socket = await session.ws_connect(url, heartbeat=_PING_SECONDS, max_msg_size=_MAX_MESSAGE_BYTES)
                await (connection := Connection(socket, on_event)).log_in(token)
            yield connection
        except aiohttp.ClientResponseError as cause:
            raise DaemonError(f"It answered with the HTTP status {cause.status}") from None
        except TimeoutError:
            raise DaemonError(f"It did not answer in {_REPLY_SECONDS} s") from None
        except (aiohttp.ClientError, OSError) as cause:
            raise DaemonError(str(cause).rstrip(".")) from None
