"""Who gets in: the Host and Origin headers, and bearer keys."""

import ipaddress
import secrets
import socket
from collections.abc import Collection, Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from ....errors import ConfigError
from ...addresses import is_allowed_origin, is_loopback
from ...auth import api_keys
from ..host import Host
from .errors import Refusal

_OPENAI_KEY_PROTOCOL, _KEY_PROTOCOL = "openai-insecure-api-key.", "bearer."


def _hostname(authority: str) -> str:
    with suppress(ValueError):
        return (urlsplit(authority if "://" in authority else f"//{authority}").hostname or "").removesuffix(".")
    return ""


def _is_private_name(name: str) -> bool:
    """True for a name that public DNS cannot resolve, which rules out DNS rebinding."""
    with suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return "." not in name or name.endswith((".local", ".internal", ".home.arpa"))


def _offered_keys(request: web.Request) -> Iterator[bytes]:
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        yield key.strip().encode(errors="replace")
    # A browser cannot set a WebSocket's headers, only its subprotocols.
    for protocol in map(str.strip, request.headers.get("Sec-WebSocket-Protocol", "").split(",")):
        if protocol.startswith(_OPENAI_KEY_PROTOCOL):
            yield protocol.removeprefix(_OPENAI_KEY_PROTOCOL).encode(errors="replace")
        elif protocol.startswith(_KEY_PROTOCOL):
            with suppress(ValueError):
                yield bytes.fromhex(protocol.removeprefix(_KEY_PROTOCOL))


class Access:
    def __init__(self, host: Host, listener: socket.socket, public_paths: Collection[str]) -> None:
        """`public_paths` need no key."""
        self._host, self._public_paths = host, public_paths
        self._is_local = is_loopback(listener.getsockname()[0])
        self._needs_key = bool(api_keys(host.streams.setup.config.server))

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_own_host(request):
            problem = f"The daemon does not answer to the name {request.host[:100]!r}. Add it to server.hosts."
            raise Refusal(problem, "foreign_host", status=403)
        if not self._is_own_origin(request):
            problem = "Pages from this origin are refused. Add it to server.origins."
            raise Refusal(problem, "foreign_origin", status=403)
        if request.method == "OPTIONS":
            allowed = {"Headers": request.headers.get("Access-Control-Request-Headers", ""), "Methods": "GET, POST"}
            return web.Response(status=204, headers={f"Access-Control-Allow-{k}": v for k, v in allowed.items()})
        if self._needs_key and request.path not in self._public_paths and not self._has_key(request):
            problem = "The API key is missing or wrong. Send one of the daemon's as `Authorization: Bearer KEY`."
            raise Refusal(problem, "invalid_api_key", status=401)
        return await handler(request)

    async def add_cors_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update({"Vary": "Origin", "X-Content-Type-Options": "nosniff", "Server": "streamrec"})
        if "Origin" in request.headers and self._is_own_host(request) and self._is_own_origin(request):
            response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
            response.headers["Access-Control-Expose-Headers"] = "*"

    def _is_own_host(self, request: web.Request) -> bool:
        if "Host" not in request.headers:
            return True  # A health check in HTTP/1.0. Browsers always send one.
        config, name = self._host.streams.setup.config.server, _hostname(request.host)
        listed = map(_hostname, (*config.hosts, config.http or ""))
        return bool(name) and (is_loopback(name) or name in listed or (not self._is_local and _is_private_name(name)))

    def _is_own_origin(self, request: web.Request) -> bool:
        config = self._host.streams.setup.config.server
        return all(is_allowed_origin(origin, request.host, config) for origin in request.headers.getall("Origin", ()))

    def _has_key(self, request: web.Request) -> bool:
        """The file is read each time, so a deleted key needs no restart. Without its file, nobody gets in."""
        with suppress(ConfigError):
            keys = api_keys(self._host.streams.setup.config.server)
            return any(secrets.compare_digest(key, offered) for offered in _offered_keys(request) for key in keys)
        return False
