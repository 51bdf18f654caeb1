"""Serves the page on loopback, with WebSockets for the live events and for what the page asks."""

import asyncio
import errno
import json
import logging
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from websockets.asyncio.server import ServerConnection, broadcast, serve
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from ..config import Mode
from ..errors import AudioError, DaemonError, StreamrecError
from ..hybrid.model import Model
from . import services
from .conversion import MAX_FILE_BYTES, convert
from .link import NO_DAEMON, Link

_PAGE = Path(__file__).with_name("page")
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = (
    "default-src 'self'; img-src data:; media-src blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
_MAX_MESSAGE_BYTES = 2 << 20
_DAEMON_GONE = ("unreachable", "stopping", "lost", "unknown_stream")
# Browsers open connections that they never use, and the library would log each with a traceback.
_quiet = logging.getLogger(f"{__name__}.websockets")
_quiet.disabled = True


def _response(body: bytes, content_type: str) -> Response:
    headers = {
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
        "Content-Security-Policy": _POLICY,
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
        "Connection": "close",
    }
    return Response(HTTPStatus.OK, "OK", Headers(headers), body)


class Display:
    def __init__(self, control: str, mode: Mode, model: Model, media: Path | None = None) -> None:
        """`model` pronounces practice sentences. `media` is a file that the page opens at once."""
        self._media = media
        self._sockets: dict[str, Callable[[ServerConnection, dict[str, str]], Awaitable[None]]] = {
            "/live": lambda page, query: self._send_live(page),
            "/file": lambda page, query: services.recognize(page, control, query),
            "/convert": lambda page, query: convert(page, "probe" in query),
            "/face": lambda page, query: services.track_face(page),
            "/practice": lambda page, query: services.cue_text(page, model),
            "/subtitles": services.write_subtitles,
        }
        self._link = Link(control, "fast" if mode == "fast" else "accurate", self._broadcast)
        self._pages: set[ServerConnection] = set()
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._loop.call_soon_threadsafe(self._stop.set)

    def run(self, port: int, on_ready: Callable[[str], None]) -> None:
        """Serve until stopped. `on_ready` gets the page's address."""
        self._loop.run_until_complete(self._serve(port, on_ready))

    async def _serve(self, port: int, on_ready: Callable[[str], None]) -> None:
        options: dict[str, Any] = {"max_size": _MAX_MESSAGE_BYTES, "compression": None, "close_timeout": 1}
        try:
            server = await serve(self._handle, "127.0.0.1", port, process_request=self._route, logger=_quiet, **options)
        except OSError as cause:
            problem = "is in use" if cause.errno == errno.EADDRINUSE else f"cannot be used ({cause.strerror})"
            raise DaemonError(f"Port {port} {problem}. Choose another with --port.", "cannot_listen") from cause
        threading.Thread(target=self._link.run, name="link", daemon=True).start()
        on_ready(f"http://127.0.0.1:{next(iter(server.sockets)).getsockname()[1]}/")
        await self._stop.wait()
        self._link.stop.set()
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), 2)

    def _message(self, message: dict[str, Any]) -> str:
        return json.dumps(
            message | {"file": self._media.name} if self._media and message["type"] == "link" else message
        )

    def _broadcast(self, message: dict[str, Any]) -> None:
        self._loop.call_soon_threadsafe(broadcast, self._pages, self._message(message))

    async def _route(self, connection: ServerConnection, request: Request) -> Response | None:
        """Serve the page's files. The Origin and Host checks keep out other sites' WebSockets and DNS rebinding."""
        host, path = ",".join(request.headers.get_all("Host")), request.path.partition("?")[0]
        origins = request.headers.get_all("Origin")
        if host.rsplit(":", 1)[0] not in ("127.0.0.1", "localhost") or origins not in ([], [f"http://{host}"]):
            return connection.respond(HTTPStatus.FORBIDDEN, "Open the address that `streamrec cue` printed.\n")
        if path in self._sockets:
            return None
        with suppress(OSError):
            if path == "/media" and self._media:
                return _response(await asyncio.to_thread(self._media.read_bytes), "application/octet-stream")
        for file in _PAGE.iterdir():
            if file.name == (path[1:] or "index.html"):
                return _response(file.read_bytes(), f"{_CONTENT_TYPES[file.suffix]}; charset=utf-8")
        return connection.respond(HTTPStatus.NOT_FOUND, "There is no such page.\n")

    async def _handle(self, page: ServerConnection) -> None:
        """A request that fails gets a `problem`, which is `temporary` when it is worth trying again."""
        assert page.request
        path, _, query = page.request.path.partition("?")
        with suppress(ConnectionClosed):
            try:
                await self._sockets[path](page, dict(parse_qsl(query)))
            except StreamrecError as error:
                problem = NO_DAEMON if error.code in _DAEMON_GONE else str(error)
                await page.send(json.dumps({"problem": problem, "temporary": isinstance(error, DaemonError)}))
            except ValueError as error:
                await page.send(json.dumps({"problem": f"The request is not understood ({error}). Reload the page."}))

    async def _send_live(self, page: ServerConnection) -> None:
        self._pages.add(page)
        try:
            await page.send(self._message(self._link.state))
            async for mode in page:
                self._link.mode = "fast" if mode == "fast" else "accurate"
        finally:
            self._pages.discard(page)


def check_media(path: Path) -> None:
    if not path.is_file():
        raise AudioError(f"Cannot read {path}. Check the path and its permissions.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise AudioError(f"{path} is larger than {MAX_FILE_BYTES // 10**6} MB. Cut it into parts.")
