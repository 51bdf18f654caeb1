"""Sphinx's finite state grammars."""

import math
import re

from ...errors import GrammarError
from .automaton import END, START, Automaton, numbered_lines

LOOKS_LIKE_FSG = re.compile(r"^[ \t]*FSG_BEGIN\b", re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(
    r"fsg_begin\b.*|(?:n|num_states)\s+\d+|(?:s|start_state)\s+(?P<start>\d+)|(?:f|final_state)\s+(?P<final>\d+)"
    r"|(?:t|transition)\s+(?P<source>\d+)\s+(?P<target>\d+)\s+(?P<probability>(?:\d*+\.)?\d++(?:e[-+]?\d+)?)(?P<word>\s.*)?",
    re.IGNORECASE,
)


def read_fsg(text: str, source: str) -> Automaton:
    automaton, states = Automaton(source), dict[str, int]()

    def state(number: str) -> int:
        return states.get(key := number.lstrip("0")) or states.setdefault(key, automaton.new_state())

    for line, place in numbered_lines(text, source):
        if line.upper() == "FSG_END":
            return automaton
        if not (fields := _LINE.fullmatch(line)):
            raise place.error("this is not a line of an FSG grammar. Write a transition like TRANSITION 0 1 0.5 yes.")
        if fields["start"]:
            automaton.add_epsilon(START, state(fields["start"]))
        elif fields["final"]:
            automaton.add_epsilon(state(fields["final"]), END)
        elif fields["source"] and (probability := float(fields["probability"])):
            cost, written = max(-math.log(probability), 0.0), (fields["word"] or "").strip()
            automaton.add_epsilon(state(fields["source"]), reached := automaton.new_state(), cost)
            reached = automaton.add_text(reached, re.sub(r"(?<=\w)\(\d+\)$", "", written), place)
            automaton.add_epsilon(reached, state(fields["target"]))
    raise GrammarError(f"{source} has no line FSG_END, so it is cut off. Copy it again.")
