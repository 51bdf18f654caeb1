"""Parses JSpeech Grammar Format 1.0 into trees of expansions."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import GrammarError
from ..spoken import written_words
from .budget import check_cancelled

MAX_NESTING = 50

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\#JSGF[^;\n]*;?)
    |(?P<rule><[^<>\s]+>)|(?P<tag>\{(?:[^}\\]|\\.)*+\})|(?P<quoted>"(?:[^"\\]|\\.)*+")|(?P<weight>/[^/*\n][^/\n]*/)
    |(?P<mark>[;=|*+()\[\]])|(?P<word>(?:[^\s;=|*+<>()\[\]{}/"]|(?<=\w)/(?=\w))+)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)


class Place(NamedTuple):
    source: str
    line: int
    column: int

    def error(self, message: str) -> GrammarError:
        return GrammarError(f"{self.source}, line {self.line}, column {self.column}: {message}")


class Word(NamedTuple):
    written: str
    place: Place


class Reference(NamedTuple):
    name: str
    place: Place


class Series(NamedTuple):
    items: tuple["Expansion", ...]


class Choice(NamedTuple):
    options: tuple[tuple[float, "Expansion"], ...]
    """Pairs of a cost and an alternative."""


class Repeat(NamedTuple):
    """Once or more."""

    item: "Expansion"


class Tagged(NamedTuple):
    item: "Expansion"
    slot: str
    value: str | None


Expansion = Word | Reference | Series | Choice | Repeat | Tagged


@dataclass
class GrammarFile:
    name: str = ""
    imports: list[Reference] = field(default_factory=list)
    rules: dict[str, Expansion] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)


def _optional(item: Expansion) -> Expansion:
    return Choice(((0.0, item), (0.0, Series(()))))


def parse_jsgf(text: str, source: str) -> GrammarFile:
    return _Parser(text, source).file()


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self._text, self._source = text, source
        self._position = self._line_start = 0
        self._line = 1
        self._kind = self._token = ""
        self._advance()

    def _advance(self) -> str:
        """Move to the next token, and return the one that was current."""
        passed, self._kind = self._token, "skip"
        while self._kind == "skip":
            self._place = Place(self._source, self._line, self._position - self._line_start + 1)
            match = _TOKEN.match(self._text, self._position)
            if not match and self._position < len(self._text):
                found = self._text[self._position]
                raise self._place.error(
                    f"{found!r} is not closed, or closes nothing. Pair it, or put the word in quotes."
                )
            self._kind, self._token = (match.lastgroup or "", match[0]) if match else ("end", "")
            if "\n" in self._token:
                self._line += self._token.count("\n")
                self._line_start = self._position + self._token.rindex("\n") + 1
            self._position += len(self._token)
        return passed

    def _expect(self, token_or_kind: str, wanted: str) -> str:
        if token_or_kind != (self._token if self._kind == "mark" else self._kind):
            found = repr(self._token[:30]) if self._token else "the end"
            raise self._place.error(f"expected {wanted}, but found {found}.")
        return self._advance()

    def _keyword(self, word: str) -> bool:
        return self._token.lower() == word and bool(self._advance())

    def file(self) -> GrammarFile:
        file = GrammarFile()
        while self._kind != "end":
            if self._keyword("grammar"):
                file.name = self._expect("word", "the grammar's name")
            elif self._keyword("import"):
                place = self._place
                file.imports.append(Reference(self._expect("rule", "a rule like <numbers.digit>")[1:-1], place))
            else:
                public, place = self._keyword("public"), self._place
                name = self._expect("rule", "a rule like <name> = words;")[1:-1]
                if name in file.rules:
                    raise place.error(f"<{name}> is defined twice. Join the two with |.")
                self._expect("=", "'='")
                file.rules[name] = self._choice(0)
                file.public += [name] * public
            self._expect(";", "';'")
        return file

    def _choice(self, depth: int) -> Expansion:
        options: list[tuple[float, Expansion]] = []
        while not options or (self._token == "|" and self._advance()):
            # The standard wants a weight on all alternatives or none. PocketSphinx gives the others 1.
            options.append((self._weight() if self._kind == "weight" else 1.0, self._series(depth)))
        if len(options) == 1 and options[0][0]:
            return options[0][1]
        most = max(weight for weight, _ in options)
        return Choice(tuple((math.log(most) - math.log(weight), item) for weight, item in options if weight))

    def _weight(self) -> float:
        try:
            weight = float(self._token[1:-1].strip().rstrip("fF"))
        except ValueError:
            weight = -1
        if not 0 <= weight < math.inf:
            raise self._place.error(f"{self._token[:30]} is not a weight. Write a number from 0 up, like /2.5/.")
        self._advance()
        return weight

    def _series(self, depth: int) -> Expansion:
        items = [self._item(depth)]
        while self._kind in ("word", "quoted", "rule") or self._token in ("(", "["):
            items.append(self._item(depth))
        return items[0] if len(items) == 1 else Series(tuple(items))

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_NESTING:
            raise self._place.error(f"this is nested more than {MAX_NESTING} deep. Flatten the rule.")
        return depth + 1

    def _item(self, depth: int) -> Expansion:
        check_cancelled()
        place = self._place
        item: Expansion
        if self._token in ("(", "["):
            inner = self._deeper(depth)
            closer = ")" if self._advance() == "(" else "]"
            item = self._choice(inner) if closer == ")" else _optional(self._choice(inner))
            self._expect(closer, f"'{closer}' for the bracket at line {place.line}, column {place.column}")
        elif self._kind == "rule":
            item = Reference(self._advance()[1:-1], place)
        else:
            quoted = self._kind == "quoted"
            text = (
                _ESCAPE.sub(r"\1", self._advance()[1:-1])
                if quoted
                else self._expect("word", "a word, <rule> or bracket")
            )
            words = tuple(Word(written, place) for written in written_words(text))
            item = words[0] if len(words) == 1 else Series(words)
        while self._token in ("*", "+") or self._kind == "tag":
            depth, operator = self._deeper(depth), self._advance()
            if operator in ("*", "+"):
                item = Repeat(item) if operator == "+" else _optional(Repeat(item))
            else:
                slot, equals, value = _ESCAPE.sub(r"\1", operator[1:-1]).partition("=")
                item = Tagged(item, slot.strip(), value.strip() if equals else None)
        return item
