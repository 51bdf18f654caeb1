"""Our own fields of a realtime session, `session.streamrec`, and the requests that they stand for."""

from typing import Annotated, Any

import msgspec
from msgspec import UNSET, Meta, UnsetType

from ....config import DialogueState
from ....engine.setup import Setup
from ....protocol import messages
from ....text.grammar.lists import MAX_LISTS

Requests = dict[str, tuple[type[messages.StreamRequest], *tuple[Any, ...]]]
"""By what they set: the kind of request, and its fields after `stream`."""


class Dialogue(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    state: DialogueState
    item_id: Annotated[str, Meta(max_length=200)] | None = None


class Steering(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where a field is not set, the daemon's own setting applies."""

    expect: str | UnsetType | None = UNSET
    grammar: str | list[str] | UnsetType | None = UNSET
    lists: Annotated[dict[str, list[str | int | float | dict[str, Any]]], Meta(max_length=MAX_LISTS)] = {}
    fallback: bool | None = None
    playing: bool = False
    dialogue: DialogueState | Dialogue | None = None
    """Unlike the others, it is not kept from one update to the next."""

    def requests(self, setup: Setup) -> Requests:
        """The lists are first, since a new grammar may need them."""
        requests: Requests = {f"list {key}": (messages.SetList, key, items, True) for key, items in self.lists.items()}
        if self.grammar is not UNSET or setup.grammar is None:
            given = None if self.grammar is UNSET or self.grammar == "" else self.grammar
            text, phrases = (None, given) if isinstance(given, list) else (given, None)
            requests["grammar"] = messages.SetGrammar, text, phrases
        requests["expect"] = messages.SetExpect, setup.config.expect if self.expect is UNSET else self.expect
        requests["playing"] = messages.SetPlayback, self.playing
        return requests
