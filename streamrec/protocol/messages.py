"""The requests of the control socket and the wire form of events, as `docs/protocol.md` describes them."""

from typing import Annotated, Any, Literal

import msgpack
import msgspec
from msgspec import Meta

from ..config import MAX_SPEAKERS, Eagerness, Language, Mode, Output, Prompt, Quality, Speakers, StyleMode
from ..errors import DaemonError
from ..events import Event, Final
from ..util.schema import Record, parse

MAX_MESSAGE_BYTES = 16 << 20
MAX_AUDIO_BYTES = 1 << 20
OWN_STREAM = "mic"

Count = Annotated[int, Meta(ge=0, le=1 << 48)]
SpeakerName = Annotated[str, Meta(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,64}\Z")]
Samples = Annotated[bytes, Meta(max_length=MAX_AUDIO_BYTES)]
StreamName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{1,64}\Z")]


class Info(Record, frozen=True):
    pass


class Start(Record, frozen=True):
    """Where a stream's counts begin, when it resumes one that was lost."""

    samples: Count = 0
    utterance: Count = 0
    seq: Count = 0
    final: Final | None = None
    """The final with which the client itself ended the interrupted utterance."""


class Open(Record, frozen=True):
    stream: StreamName | None = None
    sample_rate: float = 16000
    channels: int = 1
    encoding: Literal["s16le", "f32le"] = "s16le"
    publish: bool = False
    grammar: str | None = None
    phrases: list[str] | None = None
    profile: str | None = None
    nbest: int | None = None
    threshold: float | None = None
    no_input_seconds: float | None = None
    push_to_talk: bool | None = None
    emit: list[Output] | None = None
    mode: Mode | None = None
    style: StyleMode | None = None
    start: Start | None = None
    model: str | None = None
    second_pass: bool = True
    quality: Quality | None = None
    language: Language | None = None
    recording: bool = False
    prompt: Prompt | None = None
    fallback: bool | None = None
    wake: str | list[str] | None = None
    wake_seconds: float | None = None
    barge_in_db: float | None = None
    translate: bool | None = None
    eagerness: Eagerness | None = None
    speakers: Speakers | None = None
    only: str | list[str] | None = None
    known_speakers: Annotated[dict[SpeakerName, Samples], Meta(max_length=MAX_SPEAKERS)] | None = None
    expect: str | None = None


class StreamRequest(Record, frozen=True):
    stream: StreamName


class Audio(StreamRequest, frozen=True):
    data: Annotated[bytes, Meta(max_length=MAX_AUDIO_BYTES)]


class Skip(StreamRequest, frozen=True):
    samples: Count


class Finish(StreamRequest, frozen=True):
    pass


class Close(StreamRequest, frozen=True):
    pass


class Revisions(StreamRequest, frozen=True):
    pass


class Pause(StreamRequest, frozen=True):
    pass


class Resume(StreamRequest, frozen=True):
    pass


class SetGrammar(StreamRequest, frozen=True):
    grammar: str | None = None
    phrases: list[str] | None = None
    at_once: bool = False


class SetList(StreamRequest, frozen=True):
    name: str
    items: list[str | int | float | dict[str, Any]]
    ahead: bool = False


class SetWake(StreamRequest, frozen=True):
    phrases: tuple[str, ...] = ()


class SetPlayback(StreamRequest, frozen=True):
    playing: bool


class SetExpect(StreamRequest, frozen=True):
    kind: str | None = None


class AddWord(StreamRequest, frozen=True):
    word: str
    pronunciations: tuple[str, ...] = ()


class Boost(StreamRequest, frozen=True):
    phrase: str
    weight: float = 1.0


class Spot(StreamRequest, frozen=True):
    keywords: list[str]


class SetEmit(StreamRequest, frozen=True):
    emit: list[Output]
    mode: Mode | None = None


class SetDialogue(StreamRequest, frozen=True):
    state: str
    utterance: int | None = None


class Finals(StreamRequest, frozen=True):
    since: Count = 0
    session: StreamName | None = None


Request = Info | Open | StreamRequest

OPS: dict[str, type[Request]] = {
    "info": Info,
    "open": Open,
    "audio": Audio,
    "skip": Skip,
    "finish": Finish,
    "close": Close,
    "revisions": Revisions,
    "pause": Pause,
    "resume": Resume,
    "set_grammar": SetGrammar,
    "set_list": SetList,
    "set_wake": SetWake,
    "set_playback": SetPlayback,
    "set_expect": SetExpect,
    "add_word": AddWord,
    "boost": Boost,
    "spot": Spot,
    "set_emit": SetEmit,
    "set_dialogue": SetDialogue,
    "finals": Finals,
}
_SHAPE = 'Send one frame that holds a msgpack map, like {"op": "info", "id": 1}.'


def unpack_request(payload: bytes) -> tuple[int | str | None, dict[str, Any]]:
    """The request's id, and its other fields."""
    try:
        fields = msgpack.unpackb(payload, max_array_len=1 << 20, max_map_len=64)
    except (ValueError, TypeError) as cause:
        raise DaemonError(f"The request is not valid msgpack. {_SHAPE}") from cause
    if not isinstance(fields, dict):
        raise DaemonError(f"The request is not a map. {_SHAPE}")
    return take_id(fields), fields


def take_id(fields: dict[str, Any]) -> int | str | None:
    request_id = fields.pop("id", None)
    if not (isinstance(request_id, int | None) or (isinstance(request_id, str) and len(request_id) <= 256)):
        raise DaemonError("The request's id is not usable. Give an integer, or a string of up to 256 characters.")
    return request_id


def parse_request(fields: dict[str, Any]) -> Request:
    op = fields.pop("op", None)
    if not isinstance(op, str) or op not in OPS:
        shown = repr(op[:40]) if isinstance(op, str) else "missing"
        raise DaemonError(f"The request's op is {shown}. Use one of: {', '.join(OPS)}.")
    return parse(fields, OPS[op], f"Request {op}", DaemonError)


def request_fields(request: Request) -> dict[str, Any]:
    return {"op": next(op for op, kind in OPS.items() if type(request) is kind), **msgspec.structs.asdict(request)}


def event_fields(event: Event) -> dict[str, Any]:
    """For `pack`, which encodes the nested words itself. Unpacked, the result equals `event.to_dict()`."""
    return {"v": event.v, "type": event.type, **vars(event)}


def pack(message: object) -> bytes:
    return msgspec.msgpack.encode(message)
