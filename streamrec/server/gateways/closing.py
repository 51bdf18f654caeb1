"""The close codes of the gateways' WebSockets."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import WSCloseCode

from ...errors import StreamrecError
from ...util.web import WebSocket
from .host import TRY_LATER, Ended


@asynccontextmanager
async def opened_until_error(socket: WebSocket) -> AsyncIterator[None]:
    """Open the socket, and close it with the code for whatever ends the block."""
    async with socket.opened():
        try:
            yield
        except TimeoutError:
            socket.abort()
        except Ended:
            await socket.close(WSCloseCode.GOING_AWAY, "The connection was idle, or the daemon is stopping.")
        except StreamrecError as error:
            is_temporary = error.code in TRY_LATER
            await socket.close(
                WSCloseCode.TRY_AGAIN_LATER if is_temporary else WSCloseCode.POLICY_VIOLATION, str(error)
            )
