"""A realtime session's settings, in the current form of OpenAI's events and in the older one."""

import functools
import io
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import soundfile
from msgspec import Meta

from ....config import Eagerness
from .errors import Refusal
from .hints import Hints
from .steering import Steering

T = TypeVar("T")

_OLDER_FORMATS = {"pcm16": "audio/pcm", "g711_ulaw": "audio/pcmu", "g711_alaw": "audio/pcma"}
_OLDER_KEYS = {
    "input_audio_format": "format",
    "input_audio_transcription": "transcription",
    "turn_detection": "turn_detection",
}
_MODELS_WITHOUT_VAD = "gpt-live-transcribe", "gpt-realtime-whisper"
"""OpenAI turns detection off for these and their dated versions, so their clients commit each turn themselves."""
_LOGPROBS = "item.input_audio_transcription.logprobs"
_OWN_KEYS = {*Steering.__struct_fields__, "phrases", "streamrec"}

Milliseconds = Annotated[int, Meta(ge=0, le=60_000)]


@functools.cache
def _g711_table(subtype: str) -> Any:
    codes = io.BytesIO(bytes(range(256)))
    return soundfile.read(codes, dtype="int16", samplerate=8000, channels=1, format="RAW", subtype=subtype)[0]


class Format(msgspec.Struct, frozen=True):
    type: Literal["audio/pcm", "audio/pcmu", "audio/pcma"] = "audio/pcm"
    rate: Annotated[int, Meta(ge=4000, le=384_000)] | None = None
    """OpenAI takes only 24,000."""

    @property
    def sample_rate(self) -> int:
        return (self.rate or 24_000) if self.type == "audio/pcm" else 8000

    def to_s16le(self, data: bytes) -> bytes:
        if self.type == "audio/pcm":
            return data
        table = _g711_table("ULAW" if self.type == "audio/pcmu" else "ALAW")
        return bytes(table.take(memoryview(data)).astype("<i2").tobytes()) if data else b""


class TurnDetection(msgspec.Struct, frozen=True):
    type: Literal["server_vad", "semantic_vad"] = "server_vad"
    threshold: float | None = None
    """Only reported back. The recognizer itself decides what is speech."""
    prefix_padding_ms: Milliseconds | None = None
    silence_duration_ms: Milliseconds | None = None
    eagerness: Eagerness | Literal["auto"] | None = None


class Settings(msgspec.Struct, frozen=True):
    """Keys that are not here, like `noise_reduction`, are ignored."""

    format: Format = Format()
    transcription: Hints = Hints()
    turn_detection: TurnDetection | None = TurnDetection()
    include: list[str] | None = None
    streamrec: Steering | None = None
    """Only a client that has sent this gets events of our own types."""

    @property
    def is_semantic(self) -> bool:
        return self.turn_detection is not None and self.turn_detection.type == "semantic_vad"

    @property
    def steering(self) -> Steering:
        return self.streamrec or Steering()

    def stream_fields(self) -> dict[str, Any]:
        """Those of `open`, apart from the hints."""
        fields: dict[str, Any] = {"sample_rate": self.format.sample_rate, "fallback": self.steering.fallback}
        fields |= {"second_pass": False, "speakers": "off"}
        if self.turn_detection and self.is_semantic:
            eagerness = self.turn_detection.eagerness
            return fields | {"emit": ["words", "turns"], "eagerness": None if eagerness == "auto" else eagerness}
        return fields

    def for_model(self, name: str | None) -> "Settings":
        has_vad = not (name or "").lower().startswith(_MODELS_WITHOUT_VAD)
        return self if has_vad else msgspec.structs.replace(self, turn_detection=None)

    @property
    def wants_logprobs(self) -> bool:
        return _LOGPROBS in (self.include or ())

    def updated(self, session: object) -> "Settings":
        """With the changes in the `session` of an update, in either form."""
        fields = _checked(session, dict[str, Any], "session")
        audio = _checked(fields.get("audio") or {}, dict[str, Any], "session.audio")
        given = {new: fields[old] for old, new in _OLDER_KEYS.items() if old in fields}
        given |= _checked(audio.get("input") or {}, dict[str, Any], "session.audio.input")
        beside = {key: value for key, value in fields.items() if key != "streamrec"}
        for table in beside, audio, given, given.get("transcription"), given.get("turn_detection"):
            if isinstance(table, dict) and (misplaced := table.keys() & _OWN_KEYS):
                problem = f"`{min(misplaced)}` is not read there. Our own fields go in session.streamrec"
                raise Refusal(f'{problem}, like {{"streamrec": {{"grammar": "..."}}}}.', param="session")
        given |= {"include": fields["include"]} if "include" in fields else {}
        given["streamrec"] = self._steering_with(fields.get("streamrec"))
        if isinstance(name := given.get("format"), str):
            given["format"] = {"type": _OLDER_FORMATS.get(name, name)}
        if isinstance(hints := given.get("transcription"), dict):
            before = msgspec.to_builtins(self.transcription)
            if hints.keys() & {"language", "languages"}:
                before |= {"language": None, "languages": None}
            given["transcription"] = before | hints
        given = {
            key: value for key, value in given.items() if value is not None or key in ("turn_detection", "include")
        }
        new = _checked(msgspec.structs.asdict(self) | given, Settings, "session")
        model = new.transcription.model
        return new if "turn_detection" in given or model == self.transcription.model else new.for_model(model)

    def _steering_with(self, changes: object) -> Steering | None:
        if changes is None:
            return self.streamrec
        before = msgspec.to_builtins(self.steering)
        given = _checked(changes, dict[str, Any], "session.streamrec")
        if isinstance(lists := given.get("lists"), dict):
            given = given | {"lists": before["lists"] | lists}
        return _checked(before | given, Steering, "session.streamrec")

    def without_dialogue(self) -> "Settings":
        own = self.streamrec and msgspec.structs.replace(self.streamrec, dialogue=None)
        return msgspec.structs.replace(self, streamrec=own)

    def described(self, session_id: str, is_older: bool) -> dict[str, Any]:
        """The `session` of a server's event."""
        detection = self.turn_detection and {
            k: v for k, v in msgspec.to_builtins(self.turn_detection).items() if v is not None
        }
        hints, include = msgspec.to_builtins(self.transcription), [_LOGPROBS] if self.wants_logprobs else None
        heading = {"id": session_id, "object": "realtime.transcription_session", "include": include}
        if self.streamrec:
            heading["streamrec"] = msgspec.to_builtins(self.streamrec)
        if is_older:
            name = next(name for name, kind in _OLDER_FORMATS.items() if kind == self.format.type)
            return heading | {
                "input_audio_format": name,
                "input_audio_transcription": hints,
                "turn_detection": detection,
                "client_secret": {"value": "", "expires_at": 0},
            }
        form = {"type": self.format.type} | (
            {"rate": self.format.sample_rate} if self.format.type == "audio/pcm" else {}
        )
        audio = {"input": {"format": form, "transcription": hints, "turn_detection": detection}}
        return heading | {"type": "transcription", "audio": audio}


def _checked(value: object, kind: type[T], place: str) -> T:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as cause:
        fix = "Use audio/pcm, audio/pcmu or audio/pcma." if "$.format.type" in str(cause) else "Correct that value."
        if "unknown field" in str(cause) and " - at " not in str(cause):
            fix = f"Use {', '.join(Steering.__struct_fields__)}."
        raise Refusal(f"{place}: {str(cause)[:300]}. {fix}", param=place) from cause
