"""OpenAI's transcription routes, and streamrec's own protocol over WebSocket."""

import socket
from functools import partial
from pathlib import Path

from aiohttp import web

from ....util.web import serve_app
from ..host import Gateway, Host, Stop
from . import hints, native, realtime
from .access import Access
from .errors import Refusal, as_openai_errors
from .uploads import Uploads

_STATIC = Path(__file__).parent / "static"
_FILES = {"/": "index.html", "/example.js": "example.js", "/streamrec.js": "streamrec.js"}
_PAGE_POLICY = "default-src 'self'; script-src 'self' blob:; style-src 'unsafe-inline'; frame-ancestors 'none'"


async def _file(name: str, request: web.Request) -> web.FileResponse:
    kind = "text/javascript" if name.endswith(".js") else "text/html"
    headers = {"Content-Type": f"{kind}; charset=utf-8", "Content-Security-Policy": _PAGE_POLICY}
    return web.FileResponse(_STATIC / name, headers=headers | {"Cache-Control": "no-cache"})


def _model(name: str) -> dict[str, object]:
    return {"id": name, "object": "model", "created": 0, "owned_by": "streamrec"}


async def _list_models(host: Host, request: web.Request) -> web.Response:
    return web.json_response({"object": "list", "data": list(map(_model, hints.model_names(host.streams.setup)))})


async def _get_model(request: web.Request) -> web.Response:
    """Every name is accepted, since an unknown one selects the default model."""
    return web.json_response(_model(request.match_info["name"]))


async def _health(host: Host, request: web.Request) -> web.Response:
    if refusal := host.streams.refusal():
        raise Refusal.of(refusal)
    return web.Response(text="ok\n")


async def _serve(host: Host, listener: socket.socket) -> Stop:
    access, uploads = Access(host, listener, {*_FILES, "/health"}), Uploads(host)
    app = web.Application(middlewares=[as_openai_errors, access.middleware])
    app.on_response_prepare.append(access.add_cors_headers)
    for task in "transcriptions", "translations":
        app.router.add_post(f"/v1/audio/{task}", uploads.transcribe, expect_handler=uploads.leave_expect)
    app.router.add_get("/v1/models", partial(_list_models, host))
    app.router.add_get("/v1/models/{name:.+}", _get_model)
    app.router.add_get("/v1/realtime", partial(realtime.serve, host))
    app.router.add_get("/v1/stream", partial(native.serve, host))
    app.router.add_get("/health", partial(_health, host))
    for path, name in _FILES.items():
        app.router.add_get(path, partial(_file, name))
    return await serve_app(app, listener)


GATEWAY = Gateway("http", _serve, takes_api_keys=True)
