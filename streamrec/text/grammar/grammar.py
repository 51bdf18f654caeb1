"""Phrase lists, JSGF and FSG grammars, HTK word networks and Home Assistant's sentence templates."""

import copy
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ...errors import GrammarError
from ...util.collector import without_full_collections
from ..lexicon.lexicon import Pronunciation
from ..lexicon.pronouncer import Pronouncer
from ..wordgraph import GraphBuilder, WordGraph
from .automaton import MAX_PARTS, Automaton, Interpretation
from .budget import check_cancelled
from .builtin import LargeNumber, builtin_rule
from .calls import NOTHING, OPEN_END_COST, WORD_COST, Call, Subgraph, trie
from .fsg import LOOKS_LIKE_FSG, read_fsg
from .imports import MAX_BYTES, RuleBook, read_grammar_file
from .jsgf import Place, Word
from .lists import EMPTY, ListCall, WordList
from .phrases import read_phrases, wordings
from .rules import RuleAutomaton
from .slf import LOOKS_LIKE_SLF, read_slf

if TYPE_CHECKING:
    from .templates import Templates

_LOOKS_LIKE_TEMPLATES = re.compile(
    r"""^(intents|include)[ \t]*:|\A\s*\{(?s:.*?)"(intents|include)"\s*:""", re.MULTILINE
)
_LOOKS_LIKE_JSGF = re.compile(r"^[ \t]*(#JSGF|(public\s*)?<[^<>\s]+>\s*=|grammar\s+\S+;)", re.IGNORECASE | re.MULTILINE)


class Grammar:
    """The sentences that a stream may recognize. It does not change, and any number of streams may share it."""

    def __init__(
        self,
        builder: GraphBuilder,
        words: dict[str, Word],
        automaton: Automaton | None,
        templates: "Templates | None" = None,
    ) -> None:
        self._builder, self._words, self._automaton, self._templates = builder, words, automaton, templates
        self._calls = cast(list[Call], list(builder.calls))
        named = {call.name: EMPTY for call in self._calls if isinstance(call, ListCall)}
        self._lists: dict[str, WordList] = templates.lists if templates else named
        self._variant: Grammar | None = None
        self._sounds: dict[Pronouncer, dict[str, list[Pronunciation]]] = {}
        """The pronunciations from the last compilation, so that a changed list costs only its new words."""
        self._compiled: tuple[object, WordGraph] | None = None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Grammar":
        """A file of JSGF, FSG, SLF or sentence templates, or of one phrase a line. Imports are found beside it."""
        file = Path(path)
        return cls._parse(read_grammar_file(file), str(file), file.parent)

    @classmethod
    def from_text(cls, text: str) -> "Grammar":
        """The same from a string, which cannot import files."""
        if len(text) > MAX_BYTES:
            raise GrammarError(
                f"The grammar is larger than {MAX_BYTES // 10**6} MB. Split it, and switch between the parts."
            )
        return cls._parse(re.sub("\r\n?", "\n", text.removeprefix("\ufeff")), "Grammar", None)

    @classmethod
    def from_phrases(cls, phrases: Iterable[str]) -> "Grammar":
        """Exactly one of these phrases makes an utterance."""
        return cls._list([phrases] if isinstance(phrases, str) else list(phrases), "Phrases")

    @classmethod
    @without_full_collections()
    def _parse(cls, text: str, source: str, folder: Path | None) -> "Grammar":
        automaton: Automaton
        templates = None
        if source.lower().endswith((".gram", ".jsgf")) or _LOOKS_LIKE_JSGF.search(text):
            automaton = RuleAutomaton(RuleBook(text, source, folder), source, builtin_rule)
        elif source.lower().endswith(".slf") or LOOKS_LIKE_SLF.search(text):
            automaton = read_slf(text, source)
        elif source.lower().endswith(".fsg") or LOOKS_LIKE_FSG.search(text):
            automaton = read_fsg(text, source)
        elif source.lower().endswith((".yaml", ".yml")) or _LOOKS_LIKE_TEMPLATES.search(text):
            from .templates import Templates  # hassil loads slowly.

            templates = Templates(text, source, folder)
            automaton = templates.automaton
        else:
            return cls._list(read_phrases(text, source), source)
        builder = GraphBuilder()
        automaton.write(builder, WORD_COST, OPEN_END_COST, LargeNumber())
        return cls(builder, automaton.words, automaton, templates)

    @classmethod
    def _list(cls, phrases: Sequence[str], source: str) -> "Grammar":
        if sum(len(phrase.split()) for phrase in phrases) > MAX_PARTS:
            raise GrammarError(f"{source} has more than {MAX_PARTS:,} words. Split it, and switch between the parts.")
        numbered = ((phrase, Place(source, line, 1)) for line, phrase in enumerate(phrases, 1))
        graph, _ = trie((each, place, phrase) for phrase, place in numbered for each in wordings(phrase))
        if not graph.words:
            raise GrammarError(f"{source} has no phrases. Write one phrase on each line.")
        return cls(graph.builder, graph.words, None)

    @property
    def _list_names(self) -> list[str]:
        return [name for name in self._lists if "#" not in name]

    def _with_lists(self, lists: Mapping[str, WordList]) -> "Grammar":
        """A shallow copy that uses the given lists wherever this grammar names them."""
        wanted = self._lists | {name: lists[name] for name in self._list_names if name in lists}
        if wanted == self._lists:
            return self
        if (other := self._variant) is None or other._lists != wanted:
            other = copy.copy(self)
            other._lists, other._compiled, other._variant = wanted, None, None
            self._variant = other
        return other

    def _graph(
        self, pronouncer: Pronouncer, overrides: Mapping[str, list[Pronunciation]], boosted: Subgraph | None = None
    ) -> WordGraph:
        """Compile the search graph. The `boosted` phrases are favoured inside its free slots."""
        builder, known, sounds = self._builder, self._sounds.get(pronouncer, {}), dict[str, list[Pronunciation]]()
        called: dict[Any, Sequence[tuple[Subgraph, float]]] = {c: c.subgraphs(self._lists) for c in self._calls}
        if boosted := boosted if boosted and builder.has_dictation else None:
            called |= {"boosted": [(boosted, 0.0)], "nothing": [(NOTHING, 0.0)]}
        parts = dict.fromkeys(subgraph for each in called.values() for subgraph, _ in each)
        words = (
            {word: own for part in parts for word, own in part.words.items()} | self._words if parts else self._words
        )

        def pronounce(word: str) -> list[Pronunciation]:
            check_cancelled()
            written, place = words[word]
            try:
                if word not in overrides:
                    sounds[written] = known.get(written) or pronouncer.pronounce(written)
            except GrammarError as cause:
                raise place.error(str(cause)) from cause
            return overrides.get(word) or sounds[written]

        key, compiled = (
            (pronouncer, boosted, {w: overrides[w] for w in overrides.keys() & words.keys()}),
            self._compiled,
        )
        if compiled is None or compiled[0] != key:
            builder = builder.with_phrases_in_dictation("boosted", "nothing") if boosted else builder
            graph = builder.build(pronounce, lambda call: [(part.builder, cost) for part, cost in called[call]])
            compiled = self._compiled = key, graph
            if called:
                self._sounds[pronouncer] = sounds
        return compiled[1]

    def _interpret(self, words: Sequence[str]) -> Interpretation | None:
        """None for a sentence that the grammar does not allow. A list of phrases accepts any here."""
        if self._templates:
            return self._templates.interpret(words, self._lists)
        return self._automaton.read(words, self._lists) if self._automaton else Interpretation(meaning=tuple(words))

    def _slots(self, words: Sequence[str]) -> dict[str, str]:
        return dict(found.slots) if (found := self._interpret(words)) else {}
