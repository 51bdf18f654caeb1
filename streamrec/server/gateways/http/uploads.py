"""POST /v1/audio/transcriptions."""

import asyncio
import json
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from aiohttp import HttpVersion11, web

from ....events import Final
from ....protocol import messages
from ....util.cores import usable_cores
from ..host import Host, Link
from ..transcript import Transcript
from .errors import Refusal
from .form import FORM_BYTES, Options, read_form, too_large
from .hints import boost
from .media import Media
from .results import Result

_STORED_UPLOADS = 8
"""The disk holds at most this many uploads of the largest size."""
_RUNNING_PER_CORE = 4
_SHORT_BYTES = 3_000_000
"""Smaller uploads, like a voice agent's turns, have their own queue and so never wait for hour-long files."""
_WARNING_HEADER = "Streamrec-Warning"


class Uploads:
    def __init__(self, host: Host) -> None:
        self._host, self._stored_bytes = host, 0
        self._short, self._long = (asyncio.Semaphore(_RUNNING_PER_CORE * usable_cores()) for _ in range(2))

    async def leave_expect(self, request: web.Request) -> None:
        """`Expect: 100-continue` is answered later, so that a client that is refused never sends its file."""

    async def transcribe(self, request: web.Request) -> web.StreamResponse:
        config = self._host.streams.setup.config.server
        most_bytes = round(config.max_upload_megabytes * 1e6)
        if (request.content_length or 0) > most_bytes + FORM_BYTES:
            raise too_large(most_bytes)
        with self._room(min(request.content_length or most_bytes, most_bytes), most_bytes):
            if request.version == HttpVersion11 and request.headers.get("Expect", "").lower() == "100-continue":
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                request.writer.output_size = 0
            with tempfile.TemporaryFile() as file:
                async with self._host.link() as link:
                    options, name = await read_form(request, link, file, most_bytes)
                    async with self._short if file.tell() < _SHORT_BYTES else self._long:
                        opening = asyncio.create_task(asyncio.to_thread(Media, file, name, config.max_upload_seconds))
                        try:
                            return await self._answer(request, link, await asyncio.shield(opening), options)
                        finally:
                            # Also when the client leaves while it opens, or its decoder's thread would stay.
                            opening.add_done_callback(_close_media)

    @contextmanager
    def _room(self, size: int, most_bytes: int) -> Iterator[None]:
        if self._stored_bytes + size > _STORED_UPLOADS * most_bytes:
            raise Refusal("Too many large uploads are under way. Try again later.", "overloaded", status=503)
        self._stored_bytes += size
        try:
            yield
        finally:
            self._stored_bytes -= size

    async def _answer(self, request: web.Request, link: Link, media: Media, options: Options) -> web.StreamResponse:
        setup, result = self._host.streams.setup, Result(options)
        settings = options.settings(setup)
        form = {"sample_rate": media.sample_rate, "channels": media.channels, "encoding": "f32le"}
        await link.open(recording=True, **form, **settings)
        await boost(link, options.terms(setup))
        finals = _finals(link, media, setup.config.second_pass.enabled)
        if options.stream:
            return await _stream(request, link, finals, media, result)
        async for final in finals:
            await asyncio.to_thread(result.add, final)
        language = settings["language"] or setup.models[settings["model"]].manifest.languages[0]
        return await asyncio.to_thread(lambda: _response(result.body(media.seconds, language), media.fault))


def _close_media(opening: "asyncio.Task[Media]") -> None:
    if not opening.cancelled() and not opening.exception():
        asyncio.get_running_loop().run_in_executor(None, opening.result().close)


async def _finals(link: Link, media: Media, is_revised: bool) -> AsyncIterator[Final]:
    """Feed the whole file, and yield the finals that have words."""
    transcript, has_more = Transcript(), True
    while has_more:
        has_more = bool(piece := await asyncio.to_thread(media.next_piece))
        transcript.add(await (link.request(messages.Audio, piece) if piece else link.request(messages.Finish)))
        if is_revised:
            transcript.add(await link.request(messages.Revisions))
        for segment in transcript.take_segments():
            if segment.text:
                yield segment.result


def _response(body: str | dict[str, Any], fault: str | None) -> web.Response:
    """A damaged file gives what could be read, as it does with OpenAI, and a warning."""
    headers = {_WARNING_HEADER: fault.encode("unicode_escape").decode()} if fault else None
    if isinstance(body, str):
        return web.Response(text=body, headers=headers)
    return web.json_response(body | ({"warning": fault} if fault else {}), headers=headers)


async def _stream(
    request: web.Request, link: Link, finals: AsyncIterator[Final], media: Media, result: Result
) -> web.StreamResponse:
    async def send(event: dict[str, Any]) -> None:
        await link.sending(response.write(f"data: {json.dumps(event)}\n\n".encode()))

    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-cache"})
    await response.prepare(request)
    with suppress(ConnectionError, TimeoutError):
        try:
            async for final in finals:
                await send({"type": "transcript.text.delta", "delta": await asyncio.to_thread(result.add, final)})
            await send(
                {"type": "transcript.text.done", **result.plain(), **({"warning": media.fault} if media.fault else {})}
            )
        except (ConnectionError, TimeoutError):
            raise
        except Exception as error:  # The status has been sent, so it must go in the stream.
            await send({"type": "error", "error": Refusal.of(error).fields()})
        await link.sending(response.write(b"data: [DONE]\n\n"))
    return response
