"""Turns untrusted maps into typed records, with errors that say which key is wrong and what would be right."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from ..errors import ConfigError, StreamrecError
from .stored import replacing
from .textfile import read_text

T = TypeVar("T")


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of settings and requests: a misspelt key is an error, and is not silently ignored."""


def parse(data: object, kind: type[T], source: object, error: type[StreamrecError]) -> T:
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as cause:
        problem, _, place = str(cause).rpartition(" - at `$") if " - at `$" in str(cause) else (str(cause), "", "")
        place = place.strip(".`")
        fix = "Correct that value."
        if "unknown field" in problem or "missing required" in problem:
            fix = f"The keys there are: {', '.join(_keys_at(kind, place))}."
        problem = problem.replace("Object contains unknown field", "unknown key").replace(
            "Object missing required field", "missing key"
        )
        raise error(f"{source}: {place + ': ' if place else ''}{problem[:300]}. {fix}") from cause


def _keys_at(kind: type, place: str) -> list[str]:
    def record_in(info: Any) -> Any:
        while not hasattr(info, "fields"):
            info = getattr(info, "item_type", None) or getattr(info, "value_type", None) or info.types[0]
        return info

    record = record_in(msgspec.inspect.type_info(kind))
    for name in re.findall(r"[a-z_]+", place):
        record = record_in(next(field.type for field in record.fields if field.name == name))
    return [field.name for field in record.fields]


def check_version(data: dict[str, Any], newest: int, source: object, error: type[StreamrecError]) -> None:
    """Before any other check, because a newer file is likely to have keys that are unknown here."""
    version = data.get("version")
    if isinstance(version, int) and version > newest:
        raise error(
            f"{source} has format version {version}, and this streamrec reads up to {newest}. Upgrade streamrec."
        )


def _lower_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {key.lower(): _lower_keys(item) for key, item in value.items()}
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value


def read_json(path: Path, kind: type[T], newest_version: int, error: type[StreamrecError]) -> T:
    """For files that streamrec itself has written."""
    try:
        data = dict(json.loads(read_text(path, error)))
    except (ValueError, TypeError, RecursionError) as cause:
        raise error(f"{path} is damaged ({cause}). Copy it again, or make it anew.") from cause
    check_version(data, newest_version, path, error)
    return parse(data, kind, path, error)


def write_json(path: Path, record: Record, indent: int = 2) -> Path:
    with replacing(path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(record), indent=indent) + b"\n")
    return path


def read_toml(path: Path, kind: type[T], newest_version: int) -> T:
    try:
        data = _lower_keys(tomllib.loads(read_text(path, ConfigError)))
    except (tomllib.TOMLDecodeError, RecursionError) as cause:
        raise ConfigError(f"{path} is not valid TOML: {cause}. Correct that line.") from cause
    check_version(data, newest_version, path, ConfigError)
    return parse(data, kind, path, ConfigError)
