"""`Client` for asyncio."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from .client import Client

P = ParamSpec("P")
T = TypeVar("T")


def _forwarded(
    method: Callable[Concatenate[Client, P], T],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    """A method of `Client` as a coroutine with the same arguments."""

    @wraps(method)
    async def call(self: "AsyncClient", /, *arguments: P.args, **settings: P.kwargs) -> T:
        return await asyncio.wrap_future(self._thread.submit(method, self._client, *arguments, **settings))

    return call


class AsyncClient:
    """Use it as `async with AsyncClient(...) as client`, with the same arguments and methods."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self._open = partial(Client, *arguments, **settings)
        # One thread keeps requests in order, and a cancelled call cannot leave the socket half read.
        self._thread = ThreadPoolExecutor(1)

    async def __aenter__(self) -> Self:
        self._client = await asyncio.wrap_future(self._thread.submit(self._open))
        self.stream, self.publish_endpoint = self._client.stream, self._client.publish_endpoint
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
        self._thread.shutdown(wait=False)

    feed = _forwarded(Client.feed)
    finish = _forwarded(Client.finish)
    revisions = _forwarded(Client.revisions)
    skip = _forwarded(Client.skip)
    pause = _forwarded(Client.pause)
    resume = _forwarded(Client.resume)
    set_grammar = _forwarded(Client.set_grammar)
    set_list = _forwarded(Client.set_list)
    set_wake = _forwarded(Client.set_wake)
    set_playback = _forwarded(Client.set_playback)
    set_expect = _forwarded(Client.set_expect)
    add_word = _forwarded(Client.add_word)
    boost = _forwarded(Client.boost)
    spot = _forwarded(Client.spot)
    set_emit = _forwarded(Client.set_emit)
    set_dialogue = _forwarded(Client.set_dialogue)
    finals = _forwarded(Client.finals)
    close = _forwarded(Client.close)
