"""Writes out the rules of a JSGF grammar as an automaton."""

from collections.abc import Callable, Generator, Sequence
from typing import Any

from .automaton import END, INTENT, MAX_PARTS, START, Automaton
from .budget import BASE_WORK, Budget
from .calls import Call
from .imports import RuleBook
from .jsgf import Choice, Expansion, Place, Reference, Repeat, Series, Tagged, Word
from .lists import ListCall

MAX_DEPTH = 200
"""Rules in a chain of references, the public one included."""
_SPECIAL: dict[str, Expansion] = {"NULL": Series(()), "VOID": Choice(())}
_DICTATION = "DICTATION"


_Call = Generator["_Call", Any, Any]
"""A recursive function as a generator: it yields each recursive call, and is sent the result."""


def _run(call: _Call) -> None:
    """Run it on an explicit stack, since the deepest allowed grammar would overflow Python's own stack."""
    stack, result = [call], None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as returned:
            stack.pop()
            result = returned.value


class RuleAutomaton(Automaton):
    def __init__(self, rules: RuleBook, source: str, builtin_rule: Callable[[Reference], Call | None]) -> None:
        super().__init__(source)
        self._rules, self._builtin_rule = rules, builtin_rule
        self._sizes: dict[tuple[str, str], int] = {}
        self._entered: dict[tuple[str, str], tuple[int, int]] = {}
        if not rules.main.public:
            raise Place(source, 1, 1).error("no rule is public. Write `public` before each rule that may be said.")
        named = (Tagged(Reference(name, Place(source, 1, 1)), INTENT, name) for name in rules.main.public)
        public = Choice(tuple((0.0, rule) for rule in named))
        for rule in rules.main.rules:
            _run(self._size(Reference(rule, Place(source, 1, 1)), set()))
        if (size := sum(self._sizes[source, name] for name in rules.main.public)) > MAX_PARTS:
            raise self._error(f"its public rules have over {MAX_PARTS:,} parts when written out. Split it.")
        # Rules that refer to each other in a circle have more parts than `_size` counts.
        self._budget = Budget(BASE_WORK // 4 + 2 * size + 2 * len(rules.main.public))
        _run(self._add(public, START, END))
        del self._rules  # The parse tree is most of a large grammar's objects, and every full collection would walk it.

    def _size(self, node: Expansion, within: set[tuple[str, str]]) -> _Call:
        """Counts the parts before anything is written out, so that too large a grammar is refused at once."""
        if not isinstance(node, Reference):
            size = 1
            for part in _parts(node):
                size += 1 if isinstance(part, Word) else (yield self._size(part, within))
            return size
        if node.name in _SPECIAL or node.name == _DICTATION or self._call(node):
            return 1
        key, expansion = self._rules.find(node)
        if key in within:
            return 1
        if key not in self._sizes:
            self._check_depth(node, len(within))
            self._sizes[key] = yield self._size(expansion, within | {key})
        if self._sizes[key] > MAX_PARTS:
            raise node.place.error(
                f"<{node.name}> has over {MAX_PARTS:,} parts when written out. Use it in fewer places."
            )
        return self._sizes[key]

    def _call(self, node: Reference) -> Call | None:
        """A built-in rule or a list, unless the user has a rule of that name."""
        if self._rules.has(node):
            return None
        kind, _, name = node.name.partition(":")
        if kind == "LIST" and not name.replace("-", "_").isidentifier():
            raise node.place.error("a list needs a name of letters and digits. Write it like <LIST:contact>.")
        return ListCall(name) if kind == "LIST" else self._builtin_rule(node)

    @staticmethod
    def _check_depth(node: Reference, rules_above: int) -> None:
        if rules_above >= MAX_DEPTH:
            raise node.place.error(f"<{node.name}> is reached through too many rules, over {MAX_DEPTH}. Flatten them.")

    def _after(self, state: int, cost: float = 0.0, tag: Tagged | None = None) -> int:
        self.add_epsilon(state, following := self.new_state(), cost, tag, True)
        return following

    def _add(self, node: Expansion, start: int, end: int) -> _Call:
        """Add `node` between two states. No new arc enters `start` or leaves `end`, so callers may share them."""
        self._budget.spend(1, self._error)
        if isinstance(node, Word):
            self.add_word(start, node, end)
        elif isinstance(node, Series):
            for item in node.items[:-1]:
                if isinstance(item, Word):  # Most parts are words, and this saves a call for each.
                    self.add_word(start, item, start := self.new_state())
                else:
                    yield self._add(item, start, start := self.new_state())
            if node.items:
                yield self._add(node.items[-1], start, end)
            else:
                self.add_epsilon(start, end)
        elif isinstance(node, Choice):
            for cost, option in node.options:
                yield self._add(option, self._after(start, cost) if cost else start, end)
        elif isinstance(node, Repeat):
            first, last = self._after(start), self.new_state()
            yield self._add(node.item, first, last)
            self.add_epsilon(last, first)
            self.add_epsilon(last, end)
        elif isinstance(node, Tagged):
            tag = node._replace(item=_SPECIAL["NULL"])  # Otherwise the arc would keep the parse tree alive.
            yield self._add(node.item, self._after(start, tag=tag), last := self.new_state())
            self.add_epsilon(last, end, tag=tag)
        else:
            yield self._add_rule(node, start, end)

    def _add_rule(self, node: Reference, start: int, end: int) -> _Call:
        if node.name == _DICTATION or self._call(node):
            self.add_call(start, self._call(node), end)
            return
        if node.name in _SPECIAL:
            yield self._add(_SPECIAL[node.name], start, end)
            return
        key, expansion = self._rules.find(node)
        if key not in self._entered:
            self._check_depth(node, len(self._entered))
            self._entered[key] = self._after(start), end
            yield self._add(expansion, *self._entered[key])
            del self._entered[key]
        elif self._entered[key][1] == end:
            self.add_epsilon(start, self._entered[key][0])
        else:
            raise node.place.error(
                f"<{node.name}> refers to itself with something after it, even if only a tag or repeat. "
                "Put the reference last, or use * or +."
            )


def _parts(node: Expansion) -> Sequence[Expansion]:
    if isinstance(node, Choice):
        return [option for _, option in node.options]
    return node.items if isinstance(node, Series) else [node.item] if isinstance(node, Repeat | Tagged) else []
