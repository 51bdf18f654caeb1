"""The daemon's lists: those of its `--lists` file, which may be edited while it runs, and Home Assistant's names."""

import logging
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..engine.setup import Setup
from ..errors import GrammarError
from ..text.grammar.grammar import Grammar
from ..text.grammar.imports import read_grammar_file
from ..text.grammar.lists import Item, WordList, parse_lists, read_lists, using_lists, word_list
from ..text.spoken import written_words
from .metrics import Metrics

_log = logging.getLogger(__name__)


class Lists:
    def __init__(self, setup: Setup, metrics: Metrics) -> None:
        self._setup, self._metrics, self._lock = setup, metrics, threading.Lock()
        self._lists = read_lists(Path(setup.config.lists)) if setup.config.lists else {}
        self._text: str | None = None
        self._problem = ""
        self._names: Mapping[str, WordList] = {}
        self._merged = self._lists
        self._left_out: set[str] = set()

    def current(self) -> Mapping[str, WordList]:
        """With the file's lists, or the last good ones. A bad edit is logged once."""
        if not (path := self._setup.config.lists):
            return self._merged
        with self._lock:
            text = None
            try:
                if (text := read_grammar_file(Path(path))) != self._text:
                    self._lists, self._problem = self._checked(parse_lists(text, str(Path(path)))), ""
                    self._merged = _merged(self._lists, self._names)
            except GrammarError as error:
                if self._problem != str(error):
                    self._problem = str(error)
                    self._metrics.errors.labels("reload_failed").inc()
                    _log.error("Kept the lists as they were. %s", error)
            self._text = text
            return self._merged

    def set_names(self, given: Mapping[str, list[dict[str, Any]]]) -> None:
        """Add these items to the file's. One that cannot be said is left out, since it would fail every stream."""
        names = {key: [item for entry in own for item in self._items(key, entry)] for key, own in given.items()}
        lists = {key: WordList(items) for key, items in names.items()}
        if not self._opens(merged := _merged(before := self._lists, lists), " | ".join(f"<LIST:{k}>" for k in lists)):
            lists = {key: WordList(list(filter(self._can_say, items))) for key, items in names.items()}
            merged = _merged(before, lists)
        with self._lock:
            self._names, self._merged = lists, merged if self._lists is before else _merged(self._lists, lists)
        _log.info("Names from Home Assistant", extra={"fields": {key: len(own.items) for key, own in lists.items()}})

    def _items(self, key: str, entry: dict[str, Any]) -> Sequence[Item]:
        try:
            return word_list(key, [entry]).items
        except GrammarError:
            self._leave_out(entry["out"][:60], "Give it an alias of a few words.")
            return ()

    def _can_say(self, item: Item) -> bool:
        try:
            for word in written_words(item.written):
                self._setup.check_word(word)
        except GrammarError as error:
            self._leave_out(item.written[:60], str(error))
            return False
        return True

    def _leave_out(self, name: str, reason: str) -> None:
        if name not in self._left_out:
            self._left_out.add(name)
            _log.warning("Left out Home Assistant's name %r. %s", name, reason)

    def _opens(self, lists: Mapping[str, WordList], rule: str) -> bool:
        """Whether a stream takes these lists. Whisper needs no pronunciations. `rule` stands in for a grammar."""
        setup = replace(self._setup, grammar=self._setup.grammar or Grammar.from_text(f"public <it> = {rule};"))
        try:
            with using_lists(lists):
                setup.recognizer()
        except GrammarError:
            return False
        return True

    def _checked(self, lists: Mapping[str, WordList]) -> Mapping[str, WordList]:
        """Raises GrammarError for a new word that would fail every stream that uses its list."""
        setup = self._setup
        for name, own in lists.items():
            is_used = setup.grammar is not None and name in setup.grammar._list_names
            takers = [setup] if is_used else [setup.choosing(model) for model in setup.models]
            before = self._lists[name].subgraph.words if name in self._lists else {}
            for written, place in (word for key, word in own.subgraph.words.items() if key not in before):
                errors = []
                for taker in takers:
                    try:
                        taker.check_word(written)
                    except GrammarError as error:
                        errors.append(error)
                if len(errors) == len(takers):
                    if is_used and self._opens(lists, ""):
                        break
                    raise place.error(str(errors[0]))
        return lists


def _merged(first: Mapping[str, WordList], second: Mapping[str, WordList]) -> Mapping[str, WordList]:
    both = {key: WordList([*first[key].items, *second[key].items]) for key in first.keys() & second.keys()}
    return {**first, **second, **both}
