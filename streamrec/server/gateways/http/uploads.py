"""POST /v1/audio/transcriptions and /v1/audio/translations."""

import asyncio
import json
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from aiohttp import HttpVersion11, web

from ....engine.setup import Setup
from ....events import Event, SpeakersMerged, SpeechEnd, SpeechStart
from ....protocol import messages
from ....subtitles.transcript import with_merges
from ....text.languages import language_tags
from ....text.writing import speaks
from ....util.cores import usable_cores
from ..host import Host, Link
from ..transcript import Transcript
from .errors import Refusal
from .form import FORM_BYTES, REFERENCE_BYTES, Options, read_form, too_large
from .hints import boost, open_stream
from .media import Media
from .results import Result
from .speakers import known_speakers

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
        if (request.content_length or 0) > most_bytes + FORM_BYTES + REFERENCE_BYTES:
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
        setup, is_translation = self._host.streams.setup, request.path.endswith("translations")
        result, settings = Result(options, is_translation), options.settings(setup)
        if is_translation:
            settings |= _translation_fields(settings, setup)
        settings |= await asyncio.to_thread(_speaker_fields, options, setup)
        form = {"sample_rate": media.sample_rate, "channels": media.channels, "encoding": "f32le"}
        await open_stream(link, recording=True, **form, **settings)
        await boost(link, options.terms(setup))
        events = _events(link, media, setup.config.second_pass.enabled)
        if options.stream:
            return await _stream(request, link, events, media, result)
        # A voice that got two labels then has one throughout.
        for event in with_merges([event async for event in events]):
            await asyncio.to_thread(result.add, event)
        language = (language_tags(settings["language"]) or setup.models[settings["model"]].manifest.languages)[0]
        return await asyncio.to_thread(lambda: _response(result.body(media.seconds, language), media.fault))


def _translation_fields(settings: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """OpenAI's clients name no language here, and would not ask to translate English."""
    usual = "auto" if speaks(["en"], setup.config.language) else None
    return {"translate": True, "language": settings["language"] or usual}


def _speaker_fields(options: Options, setup: Setup) -> dict[str, Any]:
    known = known_speakers(options.known_speaker_names, options.known_speaker_references)
    speakers = options.speakers or setup.config.speakers
    if options.response_format != "diarized_json":
        if known:
            problem = "Known speakers are for the response_format diarized_json. Ask for that, or leave them out."
            raise Refusal(problem, param="response_format")
        return {"speakers": speakers}
    return {"speakers": "auto" if speakers == "off" else speakers, "known_speakers": known}


def _close_media(opening: "asyncio.Task[Media]") -> None:
    if not opening.cancelled() and not opening.exception():
        asyncio.get_running_loop().run_in_executor(None, opening.result().close)


async def _events(link: Link, media: Media, is_revised: bool) -> AsyncIterator[Event]:
    """Feed the whole file. Yields merges of speakers, and each utterance's span and revised final."""
    transcript, has_more = Transcript(), True
    while has_more:
        has_more = bool(piece := await asyncio.to_thread(media.next_piece))
        transcript.add(new := await (link.request(messages.Audio, piece) if piece else link.request(messages.Finish)))
        if is_revised:
            transcript.add(await link.request(messages.Revisions))
        for event in new:
            if isinstance(event, SpeakersMerged):
                yield event
        for segment in transcript.take_segments():
            yield SpeechStart(segment.final.utterance, segment.start)
            yield SpeechEnd(segment.final.utterance, segment.end)
            yield segment.result


def _response(body: str | dict[str, Any], fault: str | None) -> web.Response:
    """A damaged file gives what could be read, as it does with OpenAI, and a warning."""
    headers = {_WARNING_HEADER: fault.encode("unicode_escape").decode()} if fault else None
    if isinstance(body, str):
        return web.Response(text=body, headers=headers)
    return web.json_response(body | ({"warning": fault} if fault else {}), headers=headers)


async def _stream(
    request: web.Request, link: Link, events: AsyncIterator[Event], media: Media, result: Result
) -> web.StreamResponse:
    async def send(event: dict[str, Any]) -> None:
        await link.sending(response.write(f"data: {json.dumps(event)}\n\n".encode()))

    response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "Cache-Control": "no-cache"})
    await response.prepare(request)
    with suppress(ConnectionError, TimeoutError):
        try:
            async for event in events:
                for message in await asyncio.to_thread(result.add, event):
                    await send(message)
            await send(
                {"type": "transcript.text.done", **result.plain(), **({"warning": media.fault} if media.fault else {})}
            )
        except (ConnectionError, TimeoutError):
            raise
        except Exception as error:  # The status has been sent, so it must go in the stream.
            await send({"type": "error", "error": Refusal.of(error).fields()})
        await link.sending(response.write(b"data: [DONE]\n\n"))
    return response
