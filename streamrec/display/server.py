"""Serves the page on loopback, with WebSockets for the live events and for what the page asks."""

import asyncio
import errno
import json
import os
import socket
import threading
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import web

from ..config import Config
from ..errors import AudioError, DaemonError, StreamrecError
from ..hybrid.model import Model
from ..util.web import WebSocket, serve_handler
from . import services
from .conversion import MAX_FILE_BYTES, convert
from .link import NO_DAEMON, Link

_PAGE = Path(__file__).with_name("page")
_BROWSER_CLIENT = _PAGE.parents[1] / "server/gateways/http/static/streamrec.js"
"""The page captures sound with its worklet."""
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_POLICY = (
    "default-src 'self'; script-src 'self' blob:; img-src data:; media-src blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
_MAX_MESSAGE_BYTES = 2 << 20
_DAEMON_GONE = ("unreachable", "stopping", "lost", "unknown_stream")
_MOST_UNSENT_EVENTS = 2000


def _response(body: bytes, content_type: str) -> web.Response:
    headers = {
        "Content-Type": content_type,
        "Content-Security-Policy": _POLICY,
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return web.Response(body=body, headers=headers)


class Display:
    def __init__(self, control: str, config: Config, model: Model, media: Path | None = None) -> None:
        """`model` pronounces practice sentences. `media` is a file that the page opens at once."""

        def settings() -> dict[str, Any]:
            own = {"eagerness": config.eagerness} if "turns" in self._link.emit else {}
            return {
                "emit": self._link.emit,
                **own,
                **({} if config.speakers == "off" else {"speakers": config.speakers}),
            }

        self._media = media
        self._sockets: dict[str, Callable[[WebSocket, Mapping[str, str]], Awaitable[None]]] = {
            "/live": lambda page, query: self._send_live(page),
            "/file": lambda page, query: services.recognize(page, control, query, settings()),
            "/convert": lambda page, query: convert(page, "probe" in query),
            "/face": lambda page, query: services.track_face(page),
            "/practice": lambda page, query: services.cue_text(page, model),
            "/subtitles": services.write_subtitles,
        }
        self._link = Link(control, "fast" if config.labels.mode == "fast" else "accurate", config.emit, self._broadcast)
        self._pages: dict[WebSocket, asyncio.Queue[str]] = {}
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._loop.call_soon_threadsafe(self._stop.set)

    def run(self, port: int, on_ready: Callable[[str], None]) -> None:
        """Serve until stopped. `on_ready` gets the page's address."""
        self._loop.run_until_complete(self._serve(port, on_ready))

    async def _serve(self, port: int, on_ready: Callable[[str], None]) -> None:
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as cause:
            problem = (
                "is in use" if cause.errno == errno.EADDRINUSE else f"cannot be used ({os.strerror(cause.errno or 0)})"
            )
            raise DaemonError(f"Port {port} {problem}. Choose another with --port.", "cannot_listen") from cause
        stop_server = await serve_handler(self._route, listener)
        threading.Thread(target=self._link.run, name="link", daemon=True).start()
        on_ready(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        await self._stop.wait()
        self._link.stop.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(stop_server(), 2)

    def _message(self, message: dict[str, Any]) -> str:
        return json.dumps(
            message | {"file": self._media.name} if self._media and message["type"] == "link" else message
        )

    def _broadcast(self, message: dict[str, Any]) -> None:
        self._loop.call_soon_threadsafe(self._enqueue, self._message(message))

    def _enqueue(self, text: str) -> None:
        for page, outbox in self._pages.items():
            outbox.put_nowait(text)
            if outbox.qsize() > _MOST_UNSENT_EVENTS:
                page.abort()  # It has stopped reading. It connects again when it wakes.

    async def _route(self, request: web.Request) -> web.StreamResponse:
        """The Origin and Host checks keep out other sites' WebSockets and DNS rebinding."""
        host, origins = ",".join(request.headers.getall("Host", [])), request.headers.getall("Origin", [])
        if host.rsplit(":", 1)[0] not in ("127.0.0.1", "localhost") or origins not in ([], [f"http://{host}"]):
            return web.Response(status=403, text="Open the address that `streamrec cue` printed.\n")
        if request.path in self._sockets:
            return await self._talk(request)
        with suppress(OSError):
            if request.path == "/media" and self._media:
                return _response(await asyncio.to_thread(self._media.read_bytes), "application/octet-stream")
        for file in *_PAGE.iterdir(), _BROWSER_CLIENT:
            if file.name == (request.path[1:] or "index.html"):
                return _response(file.read_bytes(), f"{_CONTENT_TYPES[file.suffix]}; charset=utf-8")
        return web.Response(status=404, text="There is no such page.\n")

    async def _talk(self, request: web.Request) -> web.StreamResponse:
        """A request that fails gets a `problem`, which is `temporary` when it is worth trying again."""
        page = WebSocket(request, _MAX_MESSAGE_BYTES)
        async with page.opened():
            try:
                await self._sockets[request.path](page, request.query)
            except StreamrecError as error:
                problem = NO_DAEMON if error.code in _DAEMON_GONE else str(error)
                await page.send(json.dumps({"problem": problem, "temporary": isinstance(error, DaemonError)}))
            except ValueError as error:
                await page.send(json.dumps({"problem": f"The request is not understood ({error}). Reload the page."}))
        return page.response

    async def _send_live(self, page: WebSocket) -> None:
        async def forward() -> None:
            with suppress(ConnectionError):
                while True:
                    await page.send(await outbox.get())

        self._pages[page] = outbox = asyncio.Queue[str]()
        outbox.put_nowait(self._message(self._link.state))
        forwarding = asyncio.create_task(forward())
        try:
            while True:
                self._link.mode = "fast" if await page.receive() == "fast" else "accurate"
        finally:
            del self._pages[page]
            forwarding.cancel()


def check_media(path: Path) -> None:
    if not path.is_file():
        raise AudioError(f"Cannot read {path}. Check the path and its permissions.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise AudioError(f"{path} is larger than {MAX_FILE_BYTES // 10**6} MB. Cut it into parts.")
