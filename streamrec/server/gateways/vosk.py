"""The WebSocket protocol of vosk-server."""

import json
import logging
import socket
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
from aiohttp import web
from rapidfuzz.distance import Levenshtein

from ...config import MAX_NBEST
from ...engine.setup import Setup
from ...errors import DaemonError, GrammarError, StreamrecError
from ...events import Alternative, Event, Final, Word
from ...protocol import messages
from ...text.spoken import written_words
from ...util.web import WebSocket, serve_handler
from ..addresses import is_allowed_origin
from .closing import opened_until_error
from .host import Ended, Gateway, Host, Link, Stop
from .transcript import Segment, Transcript

_log = logging.getLogger(__name__)

_UNKNOWN = "[unk]"
_LOOSE_WORD_WEIGHT = 0.02
_LONG_LIST = 200


class _Settings(msgspec.Struct):
    """With vosk-server's defaults. Other keys are ignored, and so is its `model`, which is a path."""

    sample_rate: float = 8000.0
    phrase_list: list[str] | None = None
    words: bool | None = True
    max_alternatives: int = 0


def _words(phrase: str) -> list[str]:
    return written_words(phrase.replace(_UNKNOWN, " "))


def _grammar(phrase_list: Sequence[str]) -> str | None:
    """Vosk takes the list's words in any order, and clients rely on that. Whole phrases are far likelier here."""
    phrases = [words for phrase in phrase_list if (words := _words(phrase))]
    weights: dict[tuple[str, ...], float] = {(word,): _LOOSE_WORD_WEIGHT for words in phrases for word in words}
    weights |= dict.fromkeys(map(tuple, phrases), 1)
    quoted = partial(json.dumps, ensure_ascii=False)
    options = (f"/{weight}/ {' '.join(map(quoted, words))}" for words, weight in weights.items())
    return f"public <phrases> = ({' | '.join(options)})+;" if phrases else None


def _without_unreadable(phrase_list: Sequence[str], setup: Setup) -> list[str]:
    """As Vosk does, skip with a warning what the model cannot pronounce. Raises GrammarError if that is all."""
    readable, errors = [], []
    for phrase in phrase_list:
        try:
            for word in _words(phrase):
                setup.check_word(word)
            readable.append(phrase)
        except GrammarError as error:
            errors.append(error)
    if errors and not any(map(_words, readable)):
        raise errors[0]
    if errors:
        _log.warning("Skipped %d of the %d entries of a phrase_list. %s", len(errors), len(phrase_list), errors[0])
    return readable


def _timed(text: str, best: Sequence[Word]) -> list[dict[str, Any]]:
    """Only the best words have times. Another sentence's words share those of the ones that they replace."""
    words, timed = text.split(), []
    for _, first, end, own_first, own_end in Levenshtein.opcodes([word.word for word in best], words).as_list():
        spans = [(word.start, word.end) for word in best[first:end]] or [(best[max(first - 1, 0)].end,) * 2]
        for index, word in enumerate(words[own_first:own_end]):
            start, stop = spans[min(index, len(spans) - 1)]
            timed.append({"word": word, "start": start, "end": stop})
    return timed


class _Connection:
    def __init__(self, host: Host, link: Link) -> None:
        self._host, self._link, self._settings, self._transcript = host, link, _Settings(), Transcript()

    async def run(self, client: WebSocket) -> None:
        try:
            while True:
                message = await self._link.receiving(client.receive)
                command = None if isinstance(message, bytes) else self._command(message)
                if command == "config":
                    continue
                if not self._link.is_open:
                    await self._open()
                if isinstance(message, bytes):
                    reply = self._reply(await self._link.feed(message, lambda: client.is_open))
                else:
                    events = await (self._link.close() if command == "eof" else self._link.request(messages.Finish))
                    reply = self._reply(events, is_final=True)
                await self._link.sending(client.send(reply))
                if command == "eof":
                    return
        except Ended:
            if self._link.is_open:
                await self._link.sending(client.send(self._reply(await self._link.close(), is_final=True)))
            raise

    def _command(self, text: str) -> str:
        try:
            fields = msgspec.json.decode(text, type=dict[str, Any])
            # As in vosk-server, settings count only before the first audio.
            if "config" in fields and not self._link.is_open:
                given = msgspec.structs.asdict(self._settings) | msgspec.convert(fields["config"], dict[str, Any])
                self._settings = msgspec.convert(given, _Settings, strict=False)
        except (msgspec.DecodeError, RecursionError) as cause:
            raise DaemonError(f"The text frame is not usable: {cause}. Send audio in binary frames.") from cause
        if command := next((key for key in ("config", "eof", "reset") if key in fields), None):
            return command
        raise DaemonError('The text frame is unknown. Send {"config": {...}}, {"reset" : 1} or {"eof" : 1}.')

    async def _open(self) -> None:
        settings, phrases = self._settings, self._settings.phrase_list or []
        nbest = min(max(settings.max_alternatives, 1), MAX_NBEST)
        open_with = partial(self._link.open, sample_rate=settings.sample_rate, nbest=nbest, second_pass=False)

        async def run(work: Callable[[], str | None]) -> str | None:
            return await self._link.compute(work) if len(phrases) > _LONG_LIST else work()

        try:
            await open_with(grammar=await run(lambda: _grammar(phrases)))
        except GrammarError:
            # Check the words only after a failure, because that pronounces each a second time.
            await open_with(grammar=await run(lambda: _grammar(_without_unreadable(phrases, self._host.streams.setup))))

    def _reply(self, events: Sequence[Event], is_final: bool = False) -> str:
        self._transcript.add(events)
        finals = list(map(self._with_unknown, self._transcript.take_segments()))
        reply = self._result(finals) if finals or is_final else {"partial": self._transcript.partial}
        # Laid out as Vosk does, for the clients that search the text and do not parse it.
        return json.dumps(reply, ensure_ascii=False, indent=2, separators=(",", " : "), sort_keys=True)

    def _result(self, finals: Sequence[Final]) -> dict[str, Any]:
        """One frame can hold several utterances, and still gets one reply."""
        words = [word for final in finals for word in final.words]
        if self._settings.max_alternatives <= 0:
            timed = [{"word": w.word, "start": w.start, "end": w.end, "conf": w.confidence} for w in words]
            return self._sentence(" ".join(word.word for word in words), timed)
        last = next((final for final in reversed(finals) if final.words), None)
        if last is None or last.rejected:
            options = [Alternative(" ".join(word.word for word in words), 1.0)]
        else:
            before = [word.word for word in words[: -len(last.words)]]
            options = [Alternative(" ".join([*before, option.text]), option.confidence) for option in last.alternatives]
        sentences = (self._sentence(each.text, _timed(each.text, words)) for each in options)
        return {"alternatives": [s | {"confidence": o.confidence} for s, o in zip(sentences, options, strict=True)]}

    def _with_unknown(self, segment: Segment) -> Final:
        """A rejected utterance becomes [unk], if the client has listed that."""
        final = segment.final
        if final.rejected and any(_UNKNOWN in phrase for phrase in self._settings.phrase_list or ()):
            return replace(final, words=(Word(_UNKNOWN, segment.start, segment.end, round(1 - final.confidence, 4)),))
        return final

    def _sentence(self, text: str, timed: list[dict[str, Any]]) -> dict[str, Any]:
        return {"text": text, "result": timed} if timed and self._settings.words else {"text": text}


async def _serve(host: Host, listener: socket.socket) -> Stop:
    async def handle(request: web.Request) -> web.StreamResponse:
        config, client = host.streams.setup.config.server, WebSocket(request, messages.MAX_MESSAGE_BYTES)
        # Some client libraries name the server itself. On loopback, such an origin means DNS rebinding.
        own = request.headers.get("Host") if config.insecure else None
        if not all(is_allowed_origin(origin, own, config) for origin in request.headers.getall("Origin", ())):
            return web.Response(status=403, text="Pages from this origin are refused. See server.origins.\n")
        if not client.can_open:
            return web.Response(status=426, text="Connect with ws://.\n", headers={"Upgrade": "websocket"})
        async with opened_until_error(client):
            try:
                async with host.link() as link:
                    await _Connection(host, link).run(client)
            except StreamrecError as error:
                await client.send(json.dumps({"error": str(error), "code": error.code}))
                raise
        return client.response

    return await serve_handler(handle, listener)


GATEWAY = Gateway("ws", _serve)
