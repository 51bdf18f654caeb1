"""The built-in rules, like <NUMBER:0..100>. They are English."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from string import ascii_lowercase
from typing import Any

from ..numbers import CARDINALS, MONTHS, ORDINALS, REPEATS
from ..wordgraph import GraphBuilder
from . import values
from .calls import OPEN_END_COST, WORD_COST, Match, Subgraph
from .imports import RuleBook
from .jsgf import Reference
from .rules import RuleAutomaton

_VALUES: dict[str, Callable[[Sequence[str]], Any]] = {
    "NUMBER": values.number,
    "DIGITS": values.digits,
    "LETTERS": values.letters,
    "ORDINAL": values.whole_number,
    "TIME": values.time,
    "DURATION": values.duration,
    "DATE": values.calendar_date,
}
_CARDINALS, _ORDINALS = list(CARDINALS), list(ORDINALS)
_COUNTED = ("DIGITS", "LETTERS")
_MAX_COUNT = 64
_WRONG_COUNT_COST = 2.0
"""Added to strings of another length. If one still wins the search, the utterance is rejected."""
_RANGE = re.compile(r"(-?\d{1,9}(?:\.\d{1,9})?)(?:\.\.(-?\d{1,9}(?:\.\d{1,9})?))?", re.ASCII)


def _any_of(words: Sequence[str]) -> str:
    return f"({' | '.join(words)})"


_RULES = f"""
<1-9> = {_any_of(_CARDINALS[1:10])};
<10-19> = {_any_of(_CARDINALS[10:20])};
<tens> = {_any_of(_CARDINALS[20:])};
<10-99> = <10-19> | <tens> [<1-9>];
<1-99> = <1-9> | <10-99>;
<1-999> = <1-99> | (<1-9> | a) hundred [[and] <1-99>];
<rest> = <1-999> | and <1-99>;
<thousands> = (<1-999> | a) thousand [<rest>];
<whole> = zero | <1-999> | <10-99> hundred [[and] <1-99>] | <thousands> | (<1-999> | a) million [<thousands> | <rest>];
<digit> = zero | oh | <1-9>;
<NUMBER> = [minus | negative] (<whole> [and a half] | [<whole> | oh] point <digit>+);

<DIGITS> = ([double | triple] <digit> | <1-9> (hundred | thousand))+;
<letter> = {_any_of([*ascii_lowercase, *values.SPELLING_ALPHABET])};
<LETTERS> = ([double | triple] <letter>)+;

<1st-9th> = {_any_of(_ORDINALS[1:10])};
<1st-99th> = {_any_of(_ORDINALS[1:])} | <tens> <1st-9th>;
<ORDINAL> = <1st-99th> | [<1-9>] hundredth | <1-9> hundred [and] <1st-99th>;

<1-12> = <1-9> | ten | eleven | twelve;
<13-23> = {_any_of(_CARDINALS[13:20])} | twenty [one | two | three];
<10-59> = <10-19> | (twenty | thirty | forty | fifty) [<1-9>];
<minutes> = (oh | zero) <1-9> | <10-59>;
<day-part> = (a | p) m | in the (morning | afternoon | evening) | at night | tonight;
<noon> = [twelve] (noon | midnight) | midday;
<offset> = half past | ([a] quarter | five | ten | twenty [five] | (<1-9> | <10-59>) (minute | minutes))
    (past | after | to | till | before);
<TIME> = <1-12> [o'clock | <minutes>] [<day-part>] | <noon> | <offset> (<1-12> [o'clock] [<day-part>] | <noon>)
    | (<13-23> | (oh | zero) <1-9> | zero) (<minutes> | hundred) | <13-23> o'clock;

<amount> = <1-999> [and a half | point <digit>];
<days> = (<amount> | a) (day | days) [and a half] | half a day;
<hours> = (<amount> | an) (hour | hours) [and a half] | (half [of] an | a half) hour
    | ([a] quarter | three quarters) of an hour;
<mins> = (<amount> | a) (minute | minutes) [and a half] | half a minute;
<secs> = (<amount> | a) (second | seconds);
<DURATION> = <days> [[and] <hours>] | <hours> [[and] <mins>] [[and] <secs>] | <mins> [[and] <secs>] | <secs>;

<month> = {_any_of(MONTHS)};
<weekday> = {_any_of(values.WEEKDAYS)};
<nth> = {_any_of(_ORDINALS[1:22])} | twenty <1st-9th> | thirty first;
<day> = <1-9> | <10-19> | twenty [<1-9>] | thirty [one];
<year> = (nineteen | twenty) (<10-99> | oh <1-9>) | nineteen hundred | two thousand [[and] <1-99>];
<DATE> = today | yesterday | [[the] day after] tomorrow | [this | next] <weekday>
    | [<weekday>] (the <nth> | ([the] <nth> [of] <month> | <month> ([the] <nth> | <day>)) [<year>]);

<over-100> = ((<1-9> | a) hundred [and] <1-99> | ({" | ".join(_CARDINALS[2:10])}) hundred | <thousands>);
"""


@cache
def subgraph(rule: str, more_rules: str = "") -> Subgraph:
    source, builder = "A built-in rule", GraphBuilder()
    rules = RuleBook(f"{_RULES} {more_rules} public <it> = <{rule}>;", source, None)
    automaton = RuleAutomaton(rules, source, builtin_rule)
    automaton.write(builder, WORD_COST, OPEN_END_COST)
    return Subgraph(builder, automaton.words)


@lru_cache(64)
def _counted(rule: str, fewest: int, most: int) -> Subgraph:
    """The rule's strings of `fewest` to `most` symbols. A state is the rule's state, the length and a repeat count."""
    whole, builder, numbers = subgraph(rule), GraphBuilder(), {(0, 0, 1): 0}
    moves, queue = whole.builder.moves(), [(0, 0, 1)]
    for state, length, repeat in queue:
        source, goes_on = numbers[state, length, repeat], False
        for word in whole.words:
            if (target := moves.get((state, word))) is None:
                continue
            times = REPEATS.get(word, 1)
            added = 0 if times > 1 else {"hundred": 2, "thousand": 3}.get(word, repeat)
            if length + max(added, times) <= most:
                if (key := (target, length + added, times)) not in numbers:
                    numbers[key] = builder.new_state()
                    queue.append(key)
                builder.add_arc(source, word, numbers[key], WORD_COST)
                goes_on = True
        if length >= fewest and state in whole.builder.final_costs:
            builder.final_costs[source] = OPEN_END_COST * goes_on
    return Subgraph(builder, whole.words)


@dataclass(frozen=True)
class Builtin:
    """The search ignores the range, so that a value outside it is rejected and not misheard as one inside."""

    rule: str
    low: float = -math.inf
    high: float = math.inf
    """Bounds on the value, or on the count of digits or letters."""
    is_whole: bool = False

    def subgraphs(self, lists: Mapping[str, Any]) -> Sequence[tuple[Subgraph, float]]:
        if self.rule in _COUNTED and self.high < math.inf:
            counted = _counted(self.rule, int(self.low), int(self.high))
            return (counted, 0.0), (subgraph(self.rule), _WRONG_COUNT_COST)
        return ((subgraph(self.rule), 0.0),)

    def matches(self, lists: Mapping[str, Any], words: Sequence[str], first: int) -> Iterator[Match]:
        for end, _ in subgraph(self.rule).ends(words, first):
            value = _VALUES[self.rule](words[first:end])
            if value is not None and (self.high == math.inf or self._is_in_range(value)):
                yield Match(first, end, value, str(value))

    def _is_in_range(self, value: float | str) -> bool:
        size = len(value) if isinstance(value, str) else value
        return self.low <= size <= self.high and not (self.is_whole and size % 1)


@dataclass(frozen=True)
class LargeNumber:
    """Competes with a grammar's own run of numbers up to 100, so that "two hundred" is not taken for one of them."""

    def subgraphs(self, lists: Mapping[str, Any]) -> Sequence[tuple[Subgraph, float]]:
        return ((subgraph("over-100"), 0.0),)

    def matches(self, lists: Mapping[str, Any], words: Sequence[str], first: int) -> Iterator[Match]:
        return iter(())


def builtin_rule(reference: Reference) -> Builtin | None:
    rule, colon, given = reference.name.partition(":")
    if rule not in _VALUES:
        return None
    if not colon:
        return Builtin(rule)
    if rule in ("TIME", "DATE"):
        raise reference.place.error(f"<{rule}> takes no range. Check the value in your program.")
    bounds = _RANGE.fullmatch(given)
    low, high = (float(bounds[1]), float(bounds[2] or bounds[1])) if bounds else (1.0, 0.0)
    if low > high:
        raise reference.place.error(f"{given[:30]!r} is not a range. Write it from low to high, like <{rule}:1..10>.")
    if rule in _COUNTED and not (1 <= low <= high <= _MAX_COUNT and low % 1 == high % 1 == 0):
        raise reference.place.error(f"<{rule}> takes a count from 1 to {_MAX_COUNT}, like <{rule}:4> or <{rule}:4..6>.")
    return Builtin(rule, low, high, is_whole=rule == "NUMBER" and "." not in given.replace("..", ""))
