"""Reads YAML, and so JSON, into data whose strings and maps know their line."""

import math
import re
from typing import Any

from ...errors import GrammarError
from .budget import check_cancelled
from .jsgf import Place

_MAX_DEPTH, _MAX_VALUES = 30, 1_000_000
_MAX_ALIASED, _VALUE_SIZE = 5_000_000, 16
"""The characters that aliases may add to a text. Each value counts as its length and `_VALUE_SIZE` more."""
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None, "": None}


class Text(str):
    place: Place


class Map(dict[str, Any]):
    place: Place


def place_of(value: object, otherwise: Place) -> Place:
    return value.place if isinstance(value, Text | Map) else otherwise


def typed(text: str) -> str | int | float:
    """A number, if it is written as one. A code like 007 is not."""
    if not re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d{1,15})?", text, re.ASCII):
        return text
    return float(text) if "." in text else int(text)


def read_yaml(text: str, source: str) -> Any:
    """All of the text's documents, joined. As in YAML 1.2, `on` and `no` are words.

    It is built from the parser's events, since the library's loader recurses and has no limits.
    """
    import yaml  # Few grammars need it.

    root: list[Any] = []
    # Each open collection has its items so far, its first event, and the expanded size of the text before it.
    stack: list[tuple[list[Any], Any, int]] = [(root, None, 0)]
    anchors: dict[str, tuple[Any, int]] = {}
    size = aliased = 0
    try:
        for count, event in enumerate(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))):
            check_cancelled()
            first: Any = event
            before, size = size, size + _VALUE_SIZE + len(getattr(event, "value", ""))
            if (tag := getattr(event, "tag", None)) and tag != "!" and not tag.startswith("tag:yaml.org"):
                raise _place(event, source).error(
                    f"the tag {tag[:30]} is not known. Write the value itself, or quote it."
                )
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(([], event, before))
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise _place(event, source).error(
                        f"*{event.anchor} is not defined. Put it in quotes if it is text."
                    )
                value, added = anchors[event.anchor]
                stack[-1][0].append(value)
                size, aliased = size + added, aliased + added
            elif isinstance(event, yaml.CollectionEndEvent | yaml.ScalarEvent):
                if isinstance(event, yaml.ScalarEvent):
                    value = _scalar(event, source)
                else:
                    items, first, before = stack.pop()
                    value = _map(items, _place(first, source)) if isinstance(event, yaml.MappingEndEvent) else items
                stack[-1][0].append(value)
                if first.anchor:
                    anchors[first.anchor] = value, size - before
            if len(stack) > _MAX_DEPTH or count > _MAX_VALUES:
                raise _place(event, source).error("this is nested too deep, or too large. Flatten or split it.")
            if aliased > _MAX_ALIASED:
                raise _place(event, source).error("this grows too large when its aliases are expanded. Use fewer.")
    except yaml.MarkedYAMLError as cause:
        mark = cause.problem_mark
        place = Place(source, mark.line + 1, mark.column + 1) if mark else Place(source, 1, 1)
        raise place.error(f"this is not YAML: {cause.problem}. Check the indent, and quote each template.") from cause
    except (yaml.YAMLError, UnicodeError) as cause:
        raise GrammarError(f"{source} has characters that YAML does not allow. Save it as plain text.") from cause
    return _joined(root, "a document", Place(source, 1, 1))


def _joined(values: list[Any], name: str, place: Place, depth: int = 0) -> Any:
    """What several documents give for one key. As in Home Assistant, maps are merged and lists are appended."""
    values = [value for value in values if value is not None]
    if len(values) > 1 and all(isinstance(value, list) for value in values):
        return [item for value in values for item in value]
    if len(values) > 1 and all(isinstance(value, Map) for value in values) and depth < _MAX_DEPTH:
        given: dict[str, list[Any]] = {}
        for value in values:
            for key, item in value.items():
                given.setdefault(key, []).append(item)
        last = {key: place_of(key, value.place) for value in values for key in value}
        found = Map({key: _joined(items, key[:40], last[key], depth + 1) for key, items in given.items()})
        found.place = values[0].place
        return found
    for other in (value for value in values[1:] if value != values[0]):
        raise place_of(other, place).error(
            f"{name} differs from the one before `---`, and cannot be joined with it. Keep one."
        )
    return values[0] if values else None


def _place(event: Any, source: str) -> Place:
    return Place(source, event.start_mark.line + 1, event.start_mark.column + 1)


def _scalar(event: Any, source: str) -> Any:
    is_text = event.style or event.tag == "tag:yaml.org,2002:str"
    value = event.value if is_text else _CONSTANTS.get(event.value.lower(), typed(event.value))
    if isinstance(value, str):
        value = Text(value)
        value.place = _place(event, source)
    return value


def _map(items: list[Any], place: Place) -> Map:
    found, merged = Map(), []
    found.place = place
    for key, value in zip(items[::2], items[1::2], strict=True):
        if isinstance(key, list | dict):
            raise place.error("this is read as a map with no name. Put a template that begins with { or [ in quotes.")
        if key == "<<":
            merged += value if isinstance(value, list) else [value]
        elif found.setdefault(key if isinstance(key, str) else str(key), value) != value:
            raise place_of(key, place).error(f"{str(key)[:40]} is given twice in one map. Join the two, or rename one.")
    # The map's own keys win, and then those of the earlier merge.
    for other in merged:
        if not isinstance(other, dict):
            raise place.error("<< merges maps. Write it like `<<: *name` or `<<: [*first, *second]`.")
        found.update({key: value for key, value in other.items() if key not in found})
    return found


def plain(value: Any, place: Place, depth: int = 0) -> Any:
    """A copy of plain JSON types, which an event can carry."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, list | tuple) and depth < _MAX_DEPTH:
        return [plain(item, place, depth + 1) for item in value]
    if isinstance(value, dict) and depth < _MAX_DEPTH:
        return {str(key): plain(item, place, depth + 1) for key, item in value.items()}
    if value is None or (isinstance(value, int | float) and abs(value) < 2**63 and math.isfinite(value)):
        return value
    raise place.error(f"this {type(value).__name__} cannot be a value. Use text, a number, or a list or map of those.")
