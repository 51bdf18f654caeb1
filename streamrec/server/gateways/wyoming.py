"""Speech to text over the Wyoming protocol, as Home Assistant uses it."""

import asyncio
import json
import logging
import re
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Annotated, cast

import msgspec
import numpy as np
from msgspec import Meta
from wyoming import asr
from wyoming.error import Error
from wyoming.event import Event as Message
from wyoming.event import Eventable, async_read_event, async_write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Info
from wyoming.ping import Pong

from ... import __version__
from ...engine.assembly import choose_family
from ...engine.setup import Setup
from ...errors import AudioError, DaemonError, GrammarError, StreamrecError
from ...events import Event, Final, Partial
from ...protocol import messages
from ...stages.commands.decoder import grammar_language
from ...text.vocabulary import MAX_PHRASES
from ...text.writing import UNDETERMINED, base_language
from ...text.written import join_written
from .announce import announce
from .host import Ended, Gateway, Host, Link, Stop
from .transcript import Transcript

_log = logging.getLogger(__name__)

_DRAIN_SECONDS = 30
_CHUNKS_REPLACE_SINCE = [1, 11]
"""From this release of the protocol on, a transcript chunk holds all text so far. Before it, chunks were appended."""


class _Format(msgspec.Struct):
    rate: int
    width: Annotated[int, Meta(ge=1, le=4)]
    channels: int


class _Options(msgspec.Struct):
    name: str | None = None
    language: str | None = None
    transcript_names: list[str] | None = None
    transcript_terms: list[str] | None = None


def _to_s16le(audio: bytes, width: int) -> bytes:
    """8-bit audio is unsigned, as in WAV. The library's converter takes it for signed in its older releases."""
    if width == 1:
        return ((np.frombuffer(audio, np.uint8).astype(np.int16) - 128) * 256).astype("<i2").tobytes()
    return audio if width == 2 else np.frombuffer(audio, np.uint8).reshape(-1, width)[:, -2:].tobytes()


def _languages(setup: Setup) -> dict[str, list[str]]:
    """For each model, the codes from which Home Assistant may choose. Dictation by Whisper has all of Whisper's."""
    known = {name: list(model.manifest.languages) for name, model in setup.models.items()}
    (family, spoken, _), first = choose_family(setup.config, setup.model), next(iter(known))
    if setup.grammar is None:
        known[first] = list(dict.fromkeys([*known[first], *(family.languages if family else ())]))
    elif language := grammar_language(setup.grammar, setup.model, family, spoken):
        # Home Assistant's code may not be Whisper's, as with nb.
        stated = setup.grammar._templates.stated_language if setup.grammar._templates else ""
        known[first] = [base_language(stated) or language]
    return known


class _LimitedReader:
    """The library would read whatever length a header claims, and drops the header's version."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader, self.at_eof, self.header = reader, reader.at_eof, b""

    async def readline(self) -> bytes:
        self.header = await self._reader.readline()
        return self.header

    async def readexactly(self, size: int) -> bytes:
        if size > messages.MAX_MESSAGE_BYTES:
            raise DaemonError(f"The event is larger than {messages.MAX_MESSAGE_BYTES >> 20} MiB. Send less at a time.")
        return await self._reader.readexactly(size)


class _Connection:
    def __init__(self, host: Host, link: Link, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._host, self._link, self._reader, self._writer = host, link, _LimitedReader(reader), writer
        self._options, self._format = _Options(), (0, 0)
        self._transcript, self._sent, self._finished = Transcript(), "", ""
        self._has_started = self._chunks_replace = False

    async def run(self) -> None:
        try:
            while message := await self._link.receiving(self._read):
                await self._handle(message)
        except Ended:
            if self._link.is_open:
                await self._stop()

    async def _read(self) -> Message | None:
        try:
            message = await async_read_event(cast(asyncio.StreamReader, self._reader))
            if message is not None or self._reader.at_eof():
                return message
        except (AttributeError, KeyError, TypeError, RecursionError):
            pass
        raise DaemonError("That is not a Wyoming event. Send a line of JSON with a type, then its data and payload.")

    async def _write(self, message: Eventable) -> None:
        await self._link.sending(async_write_event(message.event(), self._writer))

    async def _handle(self, message: Message) -> None:
        """Events of other kinds are ignored, as the protocol asks."""
        try:
            if message.type == "describe":
                await self._write(self._info())
            elif message.type == "ping":
                await self._write(Pong(msgspec.convert(message.data or {}, dict).get("text")))
            elif message.type == "transcribe":
                self._options = self._checked(msgspec.convert(message.data or {}, _Options))
            elif message.type == "audio-start":
                await self._link.close()
                await self._start()
            elif message.type == "audio-chunk":
                await self._feed(msgspec.convert(message.data, _Format), message.payload or b"")
            elif message.type == "audio-stop":
                await self._stop()
        except msgspec.ValidationError as cause:
            raise DaemonError(f"The {message.type} event is not usable: {cause}. Correct that field.") from cause

    def _info(self) -> Info:
        named, credit = _languages(self._host.streams.setup).items(), Attribution("streamrec", "")
        models = [AsrModel(name, credit, True, name, None, languages) for name, languages in named]
        program = AsrProgram("streamrec", credit, True, "Streaming speech recognition", __version__, models, True)
        return Info(asr=[program])

    def _checked(self, options: _Options) -> _Options:
        """With the name of the model to use: the one asked for, or else the first that knows the language.

        The language stays only if Whisper is to be told, or a multilingual model is to be pinned to it.
        """
        setup, name = self._host.streams.setup, (options.name or "").lower()
        own = {name: list(model.manifest.languages) for name, model in setup.models.items()}
        offered, wanted = _languages(setup), base_language(options.language or "")
        if name not in own and options.language:
            tried = (own, wanted), (offered, wanted), (own, UNDETERMINED)
            name = next((name for known, code in tried for name in known if code in known[name]), "")
            if not name:
                codes = list(dict.fromkeys(code for codes in offered.values() for code in codes))
                raise DaemonError(f"The model does not know {options.language[:20]!r}. Ask for {' or '.join(codes)}.")
        is_for_whisper = wanted in offered.get(name, ()) and (wanted not in own[name] or offered[name] != own[name])
        pins = wanted in own.get(name, ()) and len(own[name]) > 1
        return msgspec.structs.replace(
            options, name=name if name in own else None, language=wanted if is_for_whisper or pins else None
        )

    async def _start(self) -> None:
        version = re.findall(r"\d{1,4}", str(json.loads(self._reader.header).get("version")))
        self._chunks_replace = list(map(int, version[:2])) >= _CHUNKS_REPLACE_SINCE
        self._transcript, self._sent, self._finished, self._has_started = Transcript(), "", "", True
        await self._write(asr.TranscriptStart())

    async def _feed(self, form: _Format, audio: bytes) -> None:
        if not self._has_started:
            await self._start()
        if not self._link.is_open:
            await self._open(form)
        if (form.rate, form.channels) != self._format:
            raise AudioError("The audio's rate or channels have changed. Send audio-stop first.")
        if form.width != 2 and len(audio) % form.width:
            raise AudioError("The chunk ends within a sample. Send whole samples.")
        await self._report(await self._link.feed(_to_s16le(audio, form.width)))

    async def _open(self, form: _Format) -> None:
        options, setup = self._options, self._host.streams.setup.choosing(self._options.name)
        # Home Assistant has heard the wake word, and finds the end of the command itself.
        is_command = setup.grammar is not None and setup.grammar._templates is not None
        request = messages.Open(
            sample_rate=form.rate,
            channels=form.channels,
            model=options.name,
            language=options.language,
            push_to_talk=is_command,
            fallback=is_command or None,
            emit=["words"],
            wake=[],
        )
        await self._link.submit(request, 0)
        if is_command:
            await self._link.request(messages.Resume)
        self._format = form.rate, form.channels
        # Home Assistant sends neither of these, but other clients may.
        for phrase in [*(self._options.transcript_names or ()), *(self._options.transcript_terms or ())][:MAX_PHRASES]:
            with suppress(GrammarError):  # A name in another script must not spoil the command.
                await self._link.request(messages.Boost, phrase)

    async def _report(self, events: Sequence[Event]) -> None:
        """In written form, which hassil matches: it ignores capitals and punctuation, and prefers digits."""
        self._transcript.add(events)
        committed = self._sent
        for event in events:
            if isinstance(event, Final):
                committed = self._finished = join_written([self._finished, event.written])
            elif isinstance(event, Partial):
                committed = join_written([self._finished, *(word.written for word in event.words[: event.committed])])
        if len(committed) > len(self._sent):
            chunk, self._sent = committed if self._chunks_replace else committed[len(self._sent) :], committed
            await self._write(asr.TranscriptChunk(chunk))

    async def _stop(self) -> None:
        if not self._has_started:
            await self._start()
        if self._link.is_open and self._host.streams.setup.config.second_pass.enabled:
            with suppress(Ended):
                for request in (messages.Finish, messages.Revisions):
                    await self._report(await self._link.request(request))
        await self._report(await self._link.close())
        text = join_written(segment.result.written for segment in self._transcript.take_segments())
        await self._write(asr.Transcript(text))
        await self._write(asr.TranscriptStop())
        self._options, self._has_started = _Options(), False


async def _serve(host: Host, listener: socket.socket) -> Stop:
    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
            try:
                async with host.link() as link:
                    await _Connection(host, link, reader, writer).run()
            except TimeoutError:
                writer.transport.abort()
            except StreamrecError as error:
                await async_write_event(Error(str(error), error.code).event(), writer)
                await _drain(reader, writer)

    setup = host.streams.setup
    for name in (name for name, codes in _languages(setup).items() if codes == [UNDETERMINED]):
        _log.warning(
            f"The model {name} does not name its language, so Home Assistant will not offer it. "
            "Put the code into `languages` in its model.json."
        )
    server = await asyncio.start_server(handle, sock=listener)
    # Probing for a free name takes a second or two, which the daemon's start does not wait for.
    announcing = asyncio.create_task(announce(*listener.getsockname()[:2])) if setup.config.server.zeroconf else None

    async def stop() -> None:
        server.close()
        if announcing and (responder := await announcing):
            await responder.async_close()
        await server.wait_closed()

    return stop


async def _drain(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """A client reads only after it has sent its audio, and closing on unread bytes would destroy the error."""
    with suppress(OSError):
        writer.write_eof()
        async with asyncio.timeout(_DRAIN_SECONDS):
            while await reader.read(1 << 16):
                pass


GATEWAY = Gateway("tcp", _serve)
