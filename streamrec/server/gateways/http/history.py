"""A realtime session's last items. A repair refers to one utterance, and a client to a whole item."""

from collections.abc import Sequence

from ....events import Final, Style
from .errors import Refusal

_ITEMS_KEPT = 20


class History:
    def __init__(self) -> None:
        self._items: dict[str, dict[int, str]] = {}
        """The text of each utterance. A correction's item has those of the one that it corrects, as they now stand."""

    def add(self, item_id: str, finals: Sequence[Final], repair: Style | None) -> dict[str, str | None]:
        """Returns the fields of a repair."""
        if finals:
            self._items[item_id] = {final.utterance: final.text for final in finals}
        repeated = repair.repeat_of if repair else None
        earlier = next((key for key, texts in reversed(self._items.items()) if repeated in texts), None)
        corrected = None
        if repair and repair.revised and earlier and repair.utterance == finals[-1].utterance:
            texts = [(n, text) for n, text in self._items[earlier].items() if n != repair.utterance]
            if repair.replaced is not None or len(texts) == 1:
                new = dict((repair.utterance, repair.revised) if n == repeated else (n, text) for n, text in texts)
                self._items[item_id], corrected = new, " ".join(new.values())
        self._items = dict(list(self._items.items())[-_ITEMS_KEPT:])
        return {"repeat_of": earlier, "corrected": corrected, "replaced": repair.replaced if repair else None}

    def utterance_of(self, item_id: str | None, needs_words: bool) -> int:
        """The last one of that item. By default that is the last item, and so never a backchannel."""
        recent = (key for key, texts in reversed(self._items.items()) if any(texts.values()) or not needs_words)
        if not (texts := self._items.get(item_id or next(recent, ""))):
            known = f"one of the last {_ITEMS_KEPT} that were completed since the stream was last replaced"
            raise Refusal(f"There is no such item. Refer to {known}.", "bad_dialogue", "session.streamrec.dialogue")
        return max(texts)
