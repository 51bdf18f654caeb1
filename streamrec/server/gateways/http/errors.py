"""Errors in OpenAI's shape."""

import logging
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from ....errors import StreamrecError
from ..host import TRY_LATER, Ended

_log = logging.getLogger(__name__)

_ROUTES = (
    "There are POST /v1/audio/transcriptions and /v1/audio/translations, GET /v1/models, "
    "and the WebSockets /v1/realtime and /v1/stream."
)


class Refusal(StreamrecError):
    def __init__(self, message: str, code: str = "invalid_value", param: str | None = None, status: int = 400) -> None:
        super().__init__(message)
        self.code, self.param, self.status = code, param, status

    @classmethod
    def of(cls, error: Exception) -> "Refusal":
        if isinstance(error, Refusal):
            return error
        if isinstance(error, Ended):
            return cls(
                "The request was idle for too long, or the daemon is stopping. Send it again.", "stopping", None, 503
            )
        if isinstance(error, StreamrecError):
            status = 503 if error.code in TRY_LATER else 500 if error.code == "internal" else 400
            return cls(str(error), error.code, "file" if error.code == "bad_audio" else None, status)
        _log.error("A request failed", exc_info=error)
        return cls(f"The daemon failed with {type(error).__name__}. Its log has the details.", "internal", None, 500)

    def fields(self) -> dict[str, Any]:
        kind = "server_error" if self.status >= 500 else "invalid_request_error"
        return {"message": str(self), "type": kind, "param": self.param, "code": self.code}

    def response(self) -> web.Response:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}.get(self.status)
        return web.json_response({"error": self.fields()}, status=self.status, headers=headers)


@web.middleware
async def as_openai_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPException as error:
        problem = f"{request.method} {request.path[:100]}: {error.reason}. {_ROUTES}"
        refusal = Refusal(problem, "unknown_url" if error.status == 404 else "bad_request", status=error.status)
    except ConnectionError:
        raise  # Nobody is left to tell.
    except Exception as error:
        refusal = Refusal.of(error)
    response = refusal.response()
    if request.can_read_body:
        response.force_close()
    return response
