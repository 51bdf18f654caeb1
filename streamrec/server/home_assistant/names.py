"""Reads the names by which Home Assistant's own conversation agent knows things."""

from typing import Any

import msgspec

from .api import Connection

Names = dict[str, list[dict[str, Any]]]
"""The items of the lists `name`, `area` and `floor`."""

_TEMPLATE_MARKS = str.maketrans(dict.fromkeys("()[]<>{}|\\", " "))


class _Exposure(msgspec.Struct):
    exposed_entities: dict[str, dict[str, bool]]


class _Attributes(msgspec.Struct):
    friendly_name: object = None
    device_class: object = None


class _State(msgspec.Struct):
    entity_id: str
    attributes: _Attributes


class _Entry(msgspec.Struct):
    """Of the registry of entities, devices, areas or floors."""

    id: str | None = None
    name: str | None = None
    aliases: list[str | None] = []
    name_by_user: str | None = None
    original_name: str | None = None
    device_id: str | None = None
    parent_device_id: str | None = None
    next_name_part: str | msgspec.UnsetType | None = msgspec.UNSET


async def read_exposed(connection: Connection) -> set[str]:
    exposure = await connection.call("homeassistant/expose_entity/list", _Exposure)
    return {entity for entity, assistants in exposure.exposed_entities.items() if assistants.get("conversation")}


async def read_names(connection: Connection, exposed: set[str]) -> Names:
    states = [state for state in await connection.call("get_states", list[_State]) if state.entity_id in exposed]
    ids = [state.entity_id for state in states]
    entries = await connection.call("config/entity_registry/get_entries", dict[str, _Entry | None], entity_ids=ids)
    devices = {device.id: device for device in await connection.call("config/device_registry/list", list[_Entry])}
    names: Names = {"name": []}
    for state in states:
        context = {"domain": state.entity_id.partition(".")[0]}
        if isinstance(kind := state.attributes.device_class, str):
            context["device_class"] = kind
        own = _entity_names(state, entries.get(state.entity_id), devices)
        names["name"] += [item | {"context": context} for item in _items(own)]
    for kind in "area", "floor":
        places = await connection.call(f"config/{kind}_registry/list", list[_Entry], missing=[])
        names[kind] = [item for place in places for item in _items([place.name, *place.aliases], place.name)]
    return names


def _entity_names(state: _State, entry: _Entry | None, devices: dict[str | None, _Entry]) -> list[str | None]:
    """Older releases use the friendly name. In newer ones the alias None stands for a name that the registries give."""
    if entry is None or entry.next_name_part is msgspec.UNSET:
        friendly = state.attributes.friendly_name or state.entity_id.partition(".")[2].replace("_", " ")
        return [str(friendly), *(entry.aliases if entry else ())]
    parts = [entry.original_name if entry.name is None else entry.name]
    if entry.next_name_part == "device" and (device := devices.get(entry.device_id)):
        parts.append(device.name_by_user or device.name)
        if device.next_name_part == "parent_device" and (parent := devices.get(device.parent_device_id)):
            parts.append(parent.name_by_user or parent.name)
    return [" ".join(filter(None, reversed(parts))) if alias is None else alias for alias in entry.aliases]


def _items(names: list[str | None], value: str | None = None) -> list[dict[str, Any]]:
    """A name is text, and never a template."""
    given = dict.fromkeys(name.strip() for name in names if name)
    return [{"in": " ".join(name.translate(_TEMPLATE_MARKS).split()), "out": value or name} for name in given]
