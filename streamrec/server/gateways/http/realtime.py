"""/v1/realtime: OpenAI's transcription sessions."""

import base64
from collections.abc import Iterable
from typing import Any

import msgspec
from aiohttp import web

from ....errors import StreamrecError
from ....events import Event
from ....protocol import messages
from ..compressed import CompressedAudio, refuse_compressed
from ..host import TRY_LATER, Ended, Host
from .errors import Refusal
from .hints import boost, open_stream
from .realtime_settings import Settings
from .sockets import Socket, fields_of, serve_socket
from .steering import Requests, Steering
from .turns import Message, Turns, new_id

_SHAPE = 'Send one like {"type": "input_audio_buffer.append", "audio": BASE64}.'
_TYPES = "session.update, transcription_session.update, and input_audio_buffer.append, .commit and .clear"
_PIECE_BYTES = 1 << 18


async def serve(host: Host, request: web.Request) -> web.WebSocketResponse:
    marks = request.headers.get("OpenAI-Beta", "") + request.headers.get("Sec-WebSocket-Protocol", "")
    is_older = "realtime=v1" in marks or "openai-beta.realtime-v1" in marks
    model = request.query.get("model", "")[:200] or None
    return await serve_socket(host, request, "realtime", lambda socket: _Session(host, socket, is_older, model).run())


class _Session:
    def __init__(self, host: Host, socket: Socket, is_older: bool, model: str | None) -> None:
        self._host, self._socket, self._link, self._id = host, socket, socket.link, new_id("sess")
        self._turns, self._named_model = Turns(), model
        self._turns.settings, self._turns.is_older = Settings().for_model(model), is_older
        self._opened_with: dict[str, Any] = {}
        self._terms: list[str] = []
        self._steered: Requests = {}
        self._has_audio = False

    async def run(self) -> None:
        await self._describe("transcription_session.created" if self._turns.is_older else "session.created")
        try:
            while True:
                await self._receive()
        except Ended:
            await self._send(self._turns.follow(await self._link.close()))
            await self._send(self._turns.flush())
            raise

    async def _receive(self) -> None:
        message, event_id = await self._socket.receive(), None
        try:
            if isinstance(message, bytes):
                refuse_compressed(message)
                raise Refusal(f"Binary frames are not part of this protocol. {_SHAPE}", "invalid_event")
            event = fields_of(message, _SHAPE)
            event_id = given[:512] if isinstance(given := event.get("event_id"), str) else None
            await self._handle(event)
        except StreamrecError as error:
            fields = Refusal.of(error).fields() | ({"param": "audio"} if error.code == "bad_audio" else {})
            await self._send([{"type": "error", "error": fields | {"event_id": event_id}}])
            if isinstance(error, CompressedAudio) or error.code in TRY_LATER:
                raise

    async def _handle(self, event: Message) -> None:
        match kind := event.get("type"):
            case "input_audio_buffer.append":
                await self._append(event.get("audio"))
            case "input_audio_buffer.commit":
                # Turn detection does not reset this flag, or a client's commit could race with it and fail.
                if not self._has_audio:
                    raise Refusal("The buffer is empty. Append audio first.", "input_audio_buffer_commit_empty")
                self._has_audio = False
                await self._send(self._turns.follow(await self._finish(), may_end=False))
                await self._send(self._turns.commit())
            case "input_audio_buffer.clear":
                await self._finish()
                self._has_audio = False
                await self._send(self._turns.clear())
            case "session.update" | "transcription_session.update":
                settings = self._turns.settings.updated(session := event.get("session"))
                if isinstance(session, dict) and "expect" in (session.get("streamrec") or ()):
                    self._steered.pop("expect", None)  # Asking again for the same kind begins a new answer.
                await self._update(settings)
                if isinstance(session, dict) and (kind != "session.update" or session.keys() & {"type", "audio"}):
                    self._turns.is_older = kind != "session.update"
                await self._describe(f"{kind}d")
            case _:
                problem = f"The event's type is {str(kind)[:60]!r}, and this daemon only transcribes. Use {_TYPES}."
                raise Refusal(problem, param="type")

    async def _finish(self) -> list[Event]:
        return await self._link.request(messages.Finish) if self._link.is_open else []

    async def _append(self, audio: object) -> None:
        try:
            data = base64.b64decode("".join(audio.split()) if isinstance(audio, str) else "?", validate=True)
        except ValueError as cause:
            raise Refusal(f"The audio is missing, or is not base64. {_SHAPE}", param="audio") from cause
        form = self._turns.settings.format
        if not self._turns.now:  # Check before decoding G.711, which would hide a file's signature.
            refuse_compressed(data)
        if not self._link.is_open:
            await self._apply(self._turns.settings)
        for start in range(0, len(data), _PIECE_BYTES):
            piece = form.to_s16le(data[start : start + _PIECE_BYTES])
            events = await self._link.request(messages.Audio, piece, size=len(piece))
            self._turns.now, self._has_audio = self._turns.now + len(piece) / 2 / form.sample_rate, True
            await self._send(self._turns.follow(events))

    async def _update(self, settings: Settings) -> None:
        """If any part is refused, the old settings stay."""
        before = self._turns.settings
        try:
            await self._apply(settings.without_dialogue())
            if dialogue := settings.steering.dialogue:
                state, item_id = (dialogue, None) if isinstance(dialogue, str) else (dialogue.state, dialogue.item_id)
                utterance = None if state == "normal" else self._turns.history.utterance_of(item_id, state != "repeat")
                await self._link.request(messages.SetDialogue, state, utterance)
        except StreamrecError:
            if self._link.is_open:
                await self._apply(before)
            raise

    async def _apply(self, settings: Settings) -> None:
        """What only `open` can set needs a new stream. So does a return to the daemon's own grammar or list."""
        setup, hints = self._host.streams.setup, settings.transcription
        choice = msgspec.structs.replace(hints, model=hints.model or self._named_model).settings(setup)
        wanted, requests = settings.stream_fields() | choice, settings.steering.requests(setup)
        if wanted != self._opened_with or not self._link.is_open or self._steered.keys() - requests.keys():
            await self._send(self._turns.follow(await self._link.close()))
            if settings.is_semantic:  # The detector would not know the words so far.
                await self._send(self._turns.flush())
            self._turns.restart()
            await open_stream(self._link, **wanted)
            self._opened_with, self._terms, self._steered = wanted, [], Steering().requests(setup)
        terms = hints.terms(setup)
        await boost(self._link, [term for term in self._terms if term not in terms], 0)
        await boost(self._link, [term for term in terms if term not in self._terms])
        self._terms = terms
        for key, request in requests.items():
            if request != self._steered.get(key):
                await self._send(self._turns.follow(await self._link.request(*request)))
                self._steered[key] = request
        self._turns.settings = settings

    async def _describe(self, kind: str) -> None:
        await self._send([{"type": kind, "session": self._turns.settings.described(self._id, self._turns.is_older)}])

    async def _send(self, events: Iterable[Message]) -> None:
        for event in events:
            await self._socket.send({**event, "event_id": new_id("event")})
