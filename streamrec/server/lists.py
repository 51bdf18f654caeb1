"""The daemon's `--lists` file, which may be edited while it runs."""

import logging
import threading
from collections.abc import Mapping
from pathlib import Path

from ..engine.setup import Setup
from ..errors import GrammarError
from ..text.grammar.imports import read_grammar_file
from ..text.grammar.lists import WordList, parse_lists, read_lists
from .metrics import Metrics

_log = logging.getLogger(__name__)


class ListsFile:
    def __init__(self, setup: Setup, metrics: Metrics) -> None:
        self._setup, self._metrics, self._lock = setup, metrics, threading.Lock()
        self._lists = read_lists(Path(setup.config.lists)) if setup.config.lists else {}
        self._text: str | None = None
        self._problem = ""

    def current(self) -> Mapping[str, WordList]:
        """The file's lists, or the last good ones. A bad edit is logged once."""
        if not (path := self._setup.config.lists):
            return {}
        with self._lock:
            text = None
            try:
                if (text := read_grammar_file(Path(path))) != self._text:
                    self._lists, self._problem = self._checked(parse_lists(text, str(Path(path)))), ""
            except GrammarError as error:
                if self._problem != str(error):
                    self._problem = str(error)
                    self._metrics.errors.labels("reload_failed").inc()
                    _log.error("Kept the lists as they were. %s", error)
            self._text = text
            return self._lists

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
                    raise place.error(str(errors[0]))
        return lists
