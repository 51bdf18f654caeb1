"""The lists of a grammar, like devices or contacts. One can be replaced without compiling the rest again."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast

from ...errors import GrammarError
from ..spoken import written_words
from .budget import Budget, check_cancelled
from .calls import Match, Subgraph, trie
from .imports import read_grammar_file
from .jsgf import Place
from .yamlfile import place_of, plain, read_yaml

MAX_ITEMS, MAX_ITEM_CHARACTERS, MAX_LISTS = 100_000, 1000, 100
_ITEM_WORK = 3
Items = Iterable[str | float | Mapping[str, Any]] | Mapping[str, Any]
"""Names, or maps with `in` and `out`; or one map from each name to its value."""


class Item(NamedTuple):
    written: str
    value: Any
    context: Mapping[str, Any]
    place: Place


class _ItemPlace(Place):
    def error(self, message: str) -> GrammarError:
        return GrammarError(f"{self.source}, item {self.line}: {message}")


class WordList:
    """A list's items, with the trie of their words. It is immutable."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.items, self.has_context = items, any(item.context for item in items)
        self.subgraph, ends = trie((written_words(item.written), item.place, "") for item in items)
        self._items_at: dict[int, list[Item]] = {}
        for item, state in zip(items, ends, strict=True):
            if not state:
                raise item.place.error(f"{item.written[:30]!r} has no words to say. Name it, or leave it out.")
            self._items_at.setdefault(state, []).append(item)
        self._parts: dict[str, WordList] = {}

    def found(self, words: Sequence[str], first: int) -> Iterator[tuple[int, Item]]:
        """Pairs of an end position and an item, for the items that begin at word `first`."""
        return ((end, item) for end, state in self.subgraph.ends(words, first) for item in self._items_at[state])

    def fitting(self, conditions: str) -> "WordList":
        """The items whose context meets a template's conditions."""
        check_cancelled()
        if not conditions or not self.has_context:
            return self
        if conditions not in self._parts:
            required, excluded = json.loads(conditions)
            kept = [item for item in self.items if not item.context or fits(item.context, required, excluded)]
            self._parts[conditions] = self if len(kept) == len(self.items) else WordList(kept)
        return self._parts[conditions]


def fits(context: Mapping[str, Any], required: dict[str, Any], excluded: dict[str, Any]) -> bool:
    """A key that the context lacks, like the speaker's room or a bare name's domain, meets any condition."""
    from hassil.util import check_excluded_context, check_required_context

    known = dict(context)
    return check_required_context(required, known, allow_missing_keys=True) and check_excluded_context(excluded, known)


@dataclass(frozen=True)
class ListCall:
    name: str
    conditions: str = ""
    """A template's `requires_context` and `excludes_context`, as JSON."""

    def subgraphs(self, lists: Mapping[str, WordList]) -> Sequence[tuple[Subgraph, float]]:
        return ((lists[self.name].fitting(self.conditions).subgraph, 0.0),)

    def matches(self, lists: Mapping[str, WordList], words: Sequence[str], first: int) -> Iterator[Match]:
        for end, item in lists[self.name].fitting(self.conditions).found(words, first):
            yield Match(first, end, item.value, item.written)


EMPTY = WordList(())


def word_list(
    name: str,
    given: Items,
    place: Place | None = None,
    rules: Mapping[str, Any] | None = None,
    budget: Budget | None = None,
) -> WordList:
    """`place` and `budget` are those of a file. With the `rules` of sentence templates, a name may be a template."""
    source = f"The list {name[:40]!r}"
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        problem = "is not a list. Give its items, like [Anna, Bob]."
        raise place.error(f"{name} {problem}") if place else GrammarError(f"{source} {problem}")
    items: list[Item] = []
    work = budget or Budget()
    for number, entry in enumerate(given, 1):
        own, before = place_of(entry, place or _ItemPlace(source, number, 0)), len(items)
        if budget is None:
            work.allow(len(str(entry)))
        if isinstance(given, Mapping):
            items.append(Item(_text(entry, own), plain(given[cast(str, entry)], own), {}, own))
        elif isinstance(entry, Mapping):
            items += _items(entry, own, rules or {}, work)
        elif rules is not None and not set("([<|").isdisjoint(_text(entry, own)):
            items += _items({"in": entry}, own, rules, work)
        else:
            items.append(Item(_text(entry, own), plain(entry, own), {}, own))
        if len(items) > MAX_ITEMS:
            raise own.error(f"a list has at most {MAX_ITEMS:,} items. Split it, and switch between the parts.")
        work.spend(sum(_ITEM_WORK + len(item.written) // 2 for item in items[before:]), own.error)
    return WordList(items)


def _text(entry: object, place: Place) -> str:
    if type(entry) is bool or not isinstance(entry, str | int | float) or len(str(entry)) > MAX_ITEM_CHARACTERS:
        raise place.error(
            f"an item is text of up to {MAX_ITEM_CHARACTERS:,} characters, or a map with `in` and `out`. Quote it."
        )
    return str(entry)


def _items(entry: Mapping[str, Any], place: Place, rules: Mapping[str, Any], budget: Budget) -> list[Item]:
    context = plain(entry.get("context") or {}, place)
    if "in" not in entry or entry.keys() - {"in", "out", "context", "metadata"} or not isinstance(context, dict):
        raise place.error("an item has `in`, and may have `out` and a map `context`. Write it like {in: mum, out: 42}.")
    wordings, value = [_text(entry["in"], place)], plain(entry.get("out"), place)
    if not set("()[]<>{}|").isdisjoint(wordings[0]):
        from .expansion import wordings_of  # hassil loads slowly, and most lists need none of it.

        wordings = wordings_of(wordings[0], place, rules, budget)
    return [Item(wording, wording if value is None else value, context, place) for wording in wordings]


_in_use = ContextVar[Mapping[str, WordList] | None]("lists", default=None)


@contextmanager
def using_lists(lists: Mapping[str, WordList]) -> Iterator[None]:
    """A stream that is opened on this thread gets these lists, whatever its file holds by now."""
    token = _in_use.set(lists)
    try:
        yield
    finally:
        _in_use.reset(token)


def read_lists(path: Path | None) -> Mapping[str, WordList]:
    """A file of YAML with each list under its name. Streams share the result until the file changes."""
    if (lists := _in_use.get()) is not None:
        return lists
    return parse_lists(read_grammar_file(path), str(path)) if path else {}


@lru_cache(4)
def parse_lists(text: str, source: str) -> Mapping[str, WordList]:
    data, top = read_yaml(text, source), Place(source, 1, 1)
    if not isinstance(data, dict):
        raise top.error("this is not a map of lists. Write each like `contact: [Anna, Bob]`.")
    # Home Assistant's own form has them under `lists`, and the items under `values`.
    named = data["lists"] if isinstance(data.get("lists"), dict) else data
    lists, budget = {}, Budget()
    budget.allow(len(text))
    for name, own in named.items():
        items = own.get("values", own) if isinstance(own, dict) else own or ()
        lists[str(name)] = word_list(name, items, place_of(name, top), budget=budget)
    return lists
