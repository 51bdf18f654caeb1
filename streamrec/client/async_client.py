"""`Client` for asyncio."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

from ..audio.conditioner import Block
from ..config import DialogueState, Mode, Output
from ..events import Event, Final
from .client import Client

T = TypeVar("T")


class AsyncClient:
    """Use it as `async with AsyncClient(...) as client`, with the same arguments and methods."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self._open = partial(Client, *arguments, **settings)
        # One thread keeps requests in order, and a cancelled call cannot leave the socket half read.
        self._thread = ThreadPoolExecutor(1)

    async def __aenter__(self) -> Self:
        self._client = await self._call(self._open)
        self.stream, self.publish_endpoint = self._client.stream, self._client.publish_endpoint
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
        self._thread.shutdown(wait=False)

    async def _call(self, call: Callable[..., T], *arguments: Any, **settings: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(call, *arguments, **settings))

    async def feed(self, block: Block) -> list[Event]:
        return await self._call(self._client.feed, block)

    async def finish(self) -> list[Event]:
        return await self._call(self._client.finish)

    async def revisions(self) -> list[Event]:
        return await self._call(self._client.revisions)

    async def skip(self, samples: int) -> list[Event]:
        return await self._call(self._client.skip, samples)

    async def pause(self) -> list[Event]:
        return await self._call(self._client.pause)

    async def resume(self) -> None:
        await self._call(self._client.resume)

    async def set_grammar(self, grammar: str | Iterable[str] | None, *, at_once: bool = False) -> list[Event]:
        return await self._call(self._client.set_grammar, grammar, at_once=at_once)

    async def set_list(self, name: str, items: Iterable[Any] | Mapping[str, Any], *, ahead: bool = False) -> None:
        await self._call(self._client.set_list, name, items, ahead=ahead)

    async def set_wake(self, phrases: str | Iterable[str] | None) -> None:
        await self._call(self._client.set_wake, phrases)

    async def set_playback(self, playing: bool) -> None:
        await self._call(self._client.set_playback, playing)

    async def set_expect(self, kind: str | None) -> None:
        await self._call(self._client.set_expect, kind)

    async def add_word(self, word: str, pronunciations: str | Sequence[str] = ()) -> None:
        await self._call(self._client.add_word, word, pronunciations)

    async def boost(self, phrase: str, weight: float = 1.0) -> None:
        await self._call(self._client.boost, phrase, weight)

    async def spot(self, keywords: Iterable[str]) -> None:
        await self._call(self._client.spot, keywords)

    async def set_emit(self, emit: Iterable[Output], mode: Mode | None = None) -> list[Event]:
        return await self._call(self._client.set_emit, emit, mode)

    async def set_dialogue(self, state: DialogueState, utterance: int | None = None) -> None:
        await self._call(self._client.set_dialogue, state, utterance)

    async def finals(self, since: int = 0) -> list[Final]:
        return await self._call(self._client.finals, since)

    async def close(self) -> list[Event]:
        return await self._call(self._client.close)
