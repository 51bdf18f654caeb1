"""Reads the multipart form of an upload. Its file goes to disk, so that memory does not grow with it."""

import asyncio
import warnings
from collections import defaultdict
from collections.abc import AsyncIterator
from email.message import Message
from email.utils import collapse_rfc2231_value
from functools import partial
from typing import IO, Annotated, Any, Literal, NamedTuple, get_args

import msgspec
from aiohttp import BadContentDispositionHeader, BodyPartReader, web
from aiohttp.http_exceptions import HttpProcessingError
from msgspec import Meta

from ....config import MAX_SPEAKERS, Speakers
from ..host import Link
from .errors import Refusal
from .hints import MAX_TERMS, Hints

FORM_BYTES = 1 << 18
"""The size limit of all fields but the file and the known speakers' recordings."""
REFERENCE_BYTES = 1 << 24
_REFERENCES = "known_speaker_references"
_CHUNK_BYTES = 1 << 18
_MAX_PARTS = MAX_TERMS + 300
_LISTS = ("languages", "keywords", "timestamp_granularities", "include", "known_speaker_names", _REFERENCES)
_SHAPE = "Send multipart/form-data with the audio in `file`, like `curl -F file=@talk.mp3`."

warnings.filterwarnings("ignore", category=BadContentDispositionHeader)  # See `_names`.

ResponseFormat = Literal["json", "text", "srt", "vtt", "verbose_json", "diarized_json"]


SpeakerName = Annotated[str, Meta(pattern=r"^[^\x00-\x1f\x7f-\x9f]{1,63}\Z")]


class Options(Hints, frozen=True):
    """Other fields, like `temperature`, are ignored."""

    response_format: ResponseFormat = "json"
    stream: bool = False
    timestamp_granularities: tuple[Literal["word", "segment"], ...] = ()
    include: tuple[str, ...] = ()
    subtitle_width: int = 42
    subtitle_lines: int = 2
    known_speaker_names: Annotated[tuple[SpeakerName, ...], Meta(max_length=MAX_SPEAKERS)] = ()
    known_speaker_references: tuple[str, ...] = ()
    speakers: Speakers | None = None


class Form(NamedTuple):
    options: Options
    file_name: str


def too_large(most_bytes: int) -> Refusal:
    fix = "Compress or split it, or raise server.max_upload_megabytes."
    return Refusal(f"The upload is larger than {most_bytes / 1e6:g} MB. {fix}", "file_too_large", "file", 413)


async def read_form(request: web.Request, link: Link, file: IO[bytes], most_bytes: int) -> Form:
    """Writes the upload to `file`."""
    if request.content_type != "multipart/form-data":
        raise Refusal(f"The request is not a form. {_SHAPE}", "bad_request")
    fields, name = defaultdict[str, list[bytearray]](list), None
    rooms = {"other fields": FORM_BYTES, _REFERENCES: REFERENCE_BYTES}
    try:
        reader = await request.multipart()
        while isinstance(part := await link.receiving(reader.next), BodyPartReader):
            field, file_name = _names(part)
            if field == "file":
                if name is not None:
                    raise Refusal("The form has two files. Send a request for each.", param="file")
                name = (file_name or "The file")[-100:]
                await _spool(_chunks(part, link), file, most_bytes)
                continue
            fields[key := field.partition("[")[0]].append(value := bytearray())
            kind = key if key == _REFERENCES else "other fields"
            rooms["other fields"] -= FORM_BYTES // _MAX_PARTS // 2
            async for chunk in _chunks(part, link):
                value += chunk
                rooms[kind] -= len(chunk)
                if rooms[kind] < 0:
                    break
            if min(rooms.values()) < 0:
                raise Refusal(f"The form's {kind} are too large. Shorten them.", "form_too_large", status=413)
    except (ValueError, TypeError, AssertionError, RuntimeError, HttpProcessingError) as cause:
        raise Refusal(f"The form is cut off or malformed. {_SHAPE}", "bad_request") from cause
    if name is None:
        raise Refusal(f"The form has no file. {_SHAPE}", "missing_required_parameter", "file")
    return Form(_options(fields), name)


def _names(part: BodyPartReader) -> tuple[str, str | None]:
    """Of the field and of its file. aiohttp's own parser gives up on a file name with two semicolons."""
    headers = Message()
    headers["Content-Disposition"] = part.headers.get("Content-Disposition", "").encode(errors="replace").decode()
    return collapse_rfc2231_value(headers.get_param("name", "", "Content-Disposition")), headers.get_filename()


async def _chunks(part: BodyPartReader, link: Link) -> AsyncIterator[bytes]:
    while not part.at_eof():
        yield await link.receiving(partial(part.read_chunk, _CHUNK_BYTES))


async def _spool(chunks: AsyncIterator[bytes], file: IO[bytes], most_bytes: int) -> None:
    def write(chunk: bytes) -> None:
        try:
            file.write(chunk)
            file.flush()
        except OSError as cause:
            problem = f"The daemon cannot store the upload: {cause.strerror}. Free some space in its TMPDIR."
            raise Refusal(problem, "no_space", status=507) from cause

    size = 0
    async for chunk in chunks:
        if (size := size + len(chunk)) > most_bytes:
            raise too_large(most_bytes)
        await asyncio.to_thread(write, chunk)


def _options(fields: dict[str, list[bytearray]]) -> Options:
    given: dict[str, Any] = {}
    for key, values in fields.items():
        if texts := [text for value in values if (text := value.decode(errors="replace").strip())]:
            given[key] = texts if key in _LISTS else texts[-1].lower() if key == "response_format" else texts[-1]
    try:
        return msgspec.convert(given, Options, strict=False)
    except msgspec.ValidationError as cause:
        problem, _, place = str(cause).rpartition(" - at `$.")
        key = place.strip("`").partition("[")[0]
        formats = ", ".join(get_args(ResponseFormat))
        fix = f"Use one of {formats}." if key == "response_format" else "Correct that field."
        raise Refusal(f"{key}: {problem[:200]}. {fix}", param=key) from cause
