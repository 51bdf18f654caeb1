"""Word networks in HTK's standard lattice format."""

import math
import re

from ...corpus.htk import NOT_WORDS, split_fields
from ...errors import GrammarError
from .automaton import END, START, Automaton, numbered_lines
from .jsgf import Place

LOOKS_LIKE_SLF = re.compile(r"^[ \t]*J[ \t]*=[ \t]*\d+\s.*\b(E|END)[ \t]*=", re.IGNORECASE | re.MULTILINE)
_SHORT_NAMES = {"word": "w", "start": "s", "end": "e", "language": "l"}
_EQUALS = re.compile(r"(?<![ \t])[ \t]*=[ \t]*")


def _number(fields: dict[str, str], key: str, place: Place, default: float | None = None) -> float:
    try:
        if math.isfinite(value := float(fields.get(key, default))):  # type: ignore[arg-type]
            return value
    except (TypeError, ValueError):
        pass
    raise place.error(f"{key.upper()}= is missing or not a number. Write a link like J=0 S=0 E=1 l=-0.7.")


def read_slf(text: str, source: str) -> Automaton:
    """Words may be on nodes or on links. A link's `l=` is its log probability."""
    automaton, base = Automaton(source), math.e
    nodes: dict[float, tuple[int, int]] = {}
    links: list[tuple[dict[str, str], Place]] = []

    def say(start: int, written: str, place: Place) -> int:
        return start if written.lower() in NOT_WORDS else automaton.add_text(start, written, place)

    for line, place in numbered_lines(text, source):
        pairs = (field.partition("=") for field in split_fields(_EQUALS.sub("=", line)))
        fields = {_SHORT_NAMES.get(key.lower(), key.lower()): value for key, _, value in pairs}
        if "sublat" in fields or ("i" in fields and "l" in fields):
            raise place.error("sub-lattices are not read. Expand them first, with HBuild -x.")
        if "i" in fields:
            entry = automaton.new_state()
            nodes[_number(fields, "i", place)] = entry, say(entry, fields.get("w", ""), place)
        elif "j" in fields:
            links.append((fields, place))
        base = _number(fields, "base", place, base)

    left, entered = set(), set()
    for fields, place in links:
        first, last, score = _number(fields, "s", place), _number(fields, "e", place), _number(fields, "l", place, 0)
        if first not in nodes or last not in nodes:
            raise place.error("the link names a node that has no I= line. Add the node, or correct the number.")
        # A base of zero means plain probabilities.
        cost = -score * math.log(base) if base > 0 else -math.log(score) if score > 0 else 0.0
        automaton.add_epsilon(
            say(nodes[first][1], fields.get("w", ""), place), nodes[last][0], min(max(cost, 0.0), 1e4)
        )
        left.add(first)
        entered.add(last)
    if not nodes.keys() - entered or not nodes.keys() - left:
        raise GrammarError(f"{source} has no start or no end. One node needs no link into it, and one none out of it.")
    for node in nodes.keys() - entered:
        automaton.add_epsilon(START, nodes[node][0])
    for node in nodes.keys() - left:
        automaton.add_epsilon(nodes[node][1], END)
    return automaton
