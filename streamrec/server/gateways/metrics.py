"""/metrics for Prometheus, and /health for a load balancer."""

import socket

from aiohttp import web
from prometheus_client import generate_latest

from ...util.web import serve_handler
from .host import Gateway, Host, Stop

_HEADERS = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


async def _serve(host: Host, listener: socket.socket) -> Stop:
    async def answer(request: web.Request) -> web.Response:
        if request.path in ("/", "/metrics"):
            return web.Response(body=generate_latest(host.metrics.registry), headers=_HEADERS)
        if request.path != "/health":
            return web.Response(status=404, text="There are /metrics and /health.\n")
        refusal = host.streams.refusal()
        return web.Response(status=503 if refusal else 200, text=f"{refusal or 'ok'}\n")

    return await serve_handler(answer, listener)


GATEWAY = Gateway("http", _serve)
