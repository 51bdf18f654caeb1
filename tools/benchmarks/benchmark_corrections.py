"""Partial corrections and stress, on synthesized speech. Needs the `benchmark` extra and `piper-tts`.

A wrong first answer is brought about with a grammar that lacks the right words.
"""

import argparse
import itertools
import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmark_style import hyperarticulated
from sets import Take, finals, row, table
from streamrec import Grammar, Model, Recognizer
from streamrec.events import Style
from streamrec.text.numbers import quantity
from synthesized import synthesize

_RULES = """
public <dim> = set the <room> {room} light to <NUMBER:0..100> {level} percent;
public <paint> = make the <room> {room} light <colour> {colour};
public <timer> = start a timer for <NUMBER:1..99> {minutes} minutes and <NUMBER:1..59> {seconds} seconds;
public <call> = call <name> {name} (at home | at work) {place};
<room> = kitchen | bedroom | bathroom | hall | living room | dining room | garden | garage;
<colour> = red | green | grey | blue | white | bright white | yellow | pink;
<name> = mary | barry | harry | john | joan | anna | hannah | tim | tom | sarah;
"""
_NUMBERS = [(14, 40), (15, 50), (13, 30), (16, 60), (17, 70), (18, 80), (19, 90), (25, 29), (45, 49), (5, 9)]
_ROOMS = [("bedroom", "bathroom"), ("living room", "dining room"), ("garden", "garage"), ("hall", "kitchen")]
_COLOURS = [("green", "grey"), ("white", "bright white"), ("red", "pink"), ("blue", "yellow")]
_NAMES = [("mary", "barry"), ("john", "joan"), ("anna", "hannah"), ("tim", "tom"), ("harry", "sarah")]
_DICTATED = [
    ("i want to transfer {} dollars", "numbers"),
    ("send {} pounds to my savings account on monday", "numbers"),
    ("book a table for two people on {} evening", "days"),
    ("please move my appointment to {} at ten", "days"),
    ("i need a flight from {} to chicago tomorrow", "cities"),
    ("tell {} that the meeting starts at noon", "names"),
    ("i would like the {} shirt in a larger size", "colours"),
    ("we have {} boxes left in the second warehouse", "numbers"),
    ("add {} to my shopping list", "things"),
    ("the parcel should go to {} by friday", "cities"),
]
_DAYS = [("tuesday", "thursday"), ("sunday", "monday"), ("friday", "wednesday")]
_CITIES = [("austin", "boston"), ("newark", "new york"), ("denver", "dallas"), ("london", "paris")]
_THINGS = [("peaches", "pizzas"), ("rice", "ice"), ("butter", "batteries"), ("coffee", "orange juice")]
_ANY = {"quality": "basic", "threshold": 0}
_FORMS = ("No, {right}", "I said {right}", "No, I said {right}", "I meant {right}", "Not {wrong}, {right}")


class Case(NamedTuple):
    wrong: str
    command: Take
    correction: Take


def _texts(count: int, seed: int) -> Iterator[tuple[str, str, str]]:
    chance, numbers = random.Random(seed), [tuple(quantity(str(n))[0] for n in pair) for pair in _NUMBERS]
    for number in range(count):
        room, level = chance.choice(chance.choice(_ROOMS)), chance.choice(chance.choice(numbers))
        commands: list[tuple[str, Sequence[tuple[str, ...]]]] = [
            (f"set the {room} light to {{}} percent", numbers),
            (f"set the {{}} light to {level} percent", _ROOMS),
            (f"make the {room} light {{}}", _COLOURS),
            ("start a timer for {} minutes and twenty seconds", numbers),
            ("call {} at work", _NAMES),
        ]
        template, pairs = chance.choice(commands)
        right, wrong = chance.sample(chance.choice(pairs), 2)
        yield (
            template.format(wrong),
            template.format(right),
            _FORMS[number % len(_FORMS)].format(right=right, wrong=wrong),
        )


def _dictated_texts(count: int, seed: int) -> Iterator[tuple[str, str, str]]:
    chance, numbers = random.Random(seed), [tuple(quantity(str(n))[0] for n in pair) for pair in _NUMBERS]
    pairs: dict[str, Sequence[tuple[str, ...]]] = {"numbers": numbers, "days": _DAYS, "cities": _CITIES}
    pairs |= {"names": _NAMES, "colours": _COLOURS, "things": _THINGS}
    for template, kind in itertools.islice(itertools.cycle(_DICTATED), count):
        right, wrong = chance.sample(chance.choice(pairs[kind]), 2)
        form = chance.choice([*_FORMS, "{right}"])
        yield template.format(wrong), template.format(right), form.format(right=right, wrong=wrong)


def cases(texts: Iterable[tuple[str, str, str]]) -> list[Case]:
    wrong, commands, corrections = zip(*texts, strict=True)
    said = (synthesize([{"text": text} for text in texts]) for texts in (commands, corrections))
    return list(map(Case, wrong, *said))


def outcome(model: Model, grammar: Grammar, settings: dict[str, Any], case: Case, is_told: bool) -> str:
    # The first turn must not be rejected, and the threshold is the stream's: so it is applied here.
    recognizer = Recognizer(model, grammar=[case.wrong], config=settings | {"threshold": 0})
    finals(recognizer, case.command)
    recognizer.set_grammar(grammar)
    if is_told:
        recognizer.set_dialogue("correction")
    given = [final.text for final in finals(recognizer, case.correction) if final.confidence >= 0.5]
    return "rejected" if not given else "right" if given == [case.command.row["text"]] else "wrong"


def dictated(model: Model, quality: str, case: Case) -> str:
    recognizer = Recognizer(
        model, grammar=[case.wrong], config={"quality": quality, "threshold": 0, "style": {"largest": False}}
    )
    finals(recognizer, case.command)
    recognizer.set_grammar(None)
    recognizer.set_dialogue("correction")
    given = " ".join(final.text for final in finals(recognizer, case.correction) if final.text)
    if given != case.command.row["text"]:
        print(f"{case.wrong!r}, then {case.correction.row['text']!r}: {given!r}", file=sys.stderr)
    return "right" if given == case.command.row["text"] else "wrong" if len(given.split()) > 4 else "left"


def stress(model: Model, grammar: Grammar, said: Sequence[Case]) -> None:
    """Each command is synthesized anew, and then one word of it is made slower, higher and louder."""
    marks: dict[str, list[tuple[str | None, str | None]]] = {"One word stressed": [], "A plain repeat": []}
    repeats = synthesize([{"text": case.command.row["text"].capitalize()} for case in said])
    for case, again in zip(said, repeats, strict=True):
        timed = finals(Recognizer(model, grammar=grammar, config=_ANY), again)[0].words
        word = next((each for each in timed if each.word not in case.wrong.split()), timed[-1])
        first, end = round(word.start * 16000), round(word.end * 16000)
        louder = hyperarticulated(Take(again.wave[first:end], {})).wave
        stressed = Take(np.concatenate([again.wave[:first], louder, again.wave[end:]]), {})
        for found, take, meant in zip(marks.values(), (stressed, again), (word.word, None), strict=True):
            recognizer = Recognizer(model, grammar=grammar, config=_ANY)
            finals(recognizer, case.command)
            events = recognizer.feed(take.wave) + recognizer.finish()
            found.append(([event.replaced for event in events if isinstance(event, Style)][-1], meant))
    table(f"{len(said)} repeats", "That word is marked", "Another is", "None is")
    for name, found in marks.items():
        named = [marked == meant for marked, meant in found if marked]
        row(name, sum(named), len(named) - sum(named), len(found) - len(named))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dictation", action="store_true", help="correct with no grammar")
    arguments, model = parser.parse_args(), Model.load()
    if arguments.dictation:
        all_cases = cases(_dictated_texts(arguments.count, arguments.seed))
        table(f"{len(all_cases)} corrections in dictation", "Right", "Left as said", "Wrong")
        for quality in "basic", "good":
            outcomes = [dictated(model, quality, case) for case in all_cases]
            row(f"`{quality}`", *map(outcomes.count, ("right", "left", "wrong")))
        return
    grammar, all_cases = Grammar.from_text(_RULES), cases(_texts(arguments.count, arguments.seed))
    table(f"{len(all_cases)} partial corrections", "Right", "Rejected", "Wrong")
    for quality, is_told in ("basic", True), ("basic", False), ("good", True):
        outcomes = [outcome(model, grammar, {"quality": quality}, case, is_told) for case in all_cases]
        name = f"`{quality}`, {'marked wrong' if is_told else 'not told'}"
        row(name, *map(outcomes.count, ("right", "rejected", "wrong")))
    stress(model, grammar, all_cases[: len(all_cases) // 2])


if __name__ == "__main__":
    main()
