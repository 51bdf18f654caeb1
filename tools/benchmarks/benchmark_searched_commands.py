"""Commands that Whisper searches or checks: in other languages, near misses, and through rooms.

Needs the `benchmark` and `home` extras, espeak-ng, and `streamrec models get good`.
"""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmark_commands import home
from benchmark_grammars import calibration_error
from households import HOUSEHOLDS, household, is_right, near_misses
from sets import Take, options, read_manifest, read_set, row, table, through_rooms
from streamrec import Grammar, Model, Recognizer
from streamrec.events import Final
from streamrec.stages.commands.check import CommandCheck
from streamrec.text.spoken import split_words
from synthesized import synthesize_in

_MODEL = Model.load()
_NEAR_MISSES = "turn off all the lights except the {room}|{} tomorrow|who turned on the {name}|{}"
_UNLISTED = "table lamp, kettle, printer, tower fan, window, wall lamp, freezer"


def heard(grammar: Grammar, take: Take, language: str = "en") -> list[Final]:
    recognizer = Recognizer(_MODEL, grammar=grammar, config={"quality": "good", "language": language})
    return [event for event in recognizer.feed(take.wave) + recognizer.finish() if isinstance(event, Final)]


def outcomes(grammar: Grammar, takes: Sequence[Take], language: str = "en") -> list[tuple[bool, bool, list[Final]]]:
    """For each take: whether it was right, whether anything was accepted, and its finals."""
    found = []
    for take in takes:
        own = [final for final in heard(grammar, take, language) if not final.rejected]
        right = len(own) == 1 and is_right(take.row, own[0].text, own[0].intent, own[0].slots)
        found.append((right, bool(own), own))
    return found


def count(flags: Any) -> str:
    listed = list(flags)
    return f"{sum(listed)} of {len(listed)}"


def right_and_wrong(found: Sequence[tuple[bool, bool, list[Final]]]) -> tuple[str, int]:
    return count(right for right, _, _ in found), sum(taken and not right for right, taken, _ in found)


def accepted(grammar: Grammar, takes: Sequence[Take], language: str = "en") -> str:
    return count(taken for _, taken, _ in outcomes(grammar, takes, language))


def delay(grammar: Grammar, take: Take, language: str) -> float:
    """From the end of the sound to the final, on a live stream whose work takes its CPU time."""
    recognizer = Recognizer(_MODEL, grammar=grammar, config={"quality": "good", "language": language})
    wave, clock, end = np.pad(take.wave, (0, 32000)), 0.0, np.flatnonzero(np.abs(take.wave) > 0.005)[-1] / 16000
    for first in range(0, len(wave), 320):
        started = time.process_time()
        events = recognizer.feed(wave[first : first + 320])
        clock = max(clock, (first + 320) / 16000) + time.process_time() - started
        if any(isinstance(event, Final) for event in events):
            break
    return float(clock - end)


def measure_languages(arguments: Any) -> None:
    table("Language", "Ready", "Right", "Wrong", "Near misses", "`crowd`", "Calibration error", "Median, longest delay")
    for language in arguments.languages:
        text, commands, misses = household(language, 100 // arguments.every, seed=2)
        Recognizer(_MODEL, grammar=["a"], config={"quality": "good", "language": language})
        started = time.process_time()
        Recognizer(_MODEL, grammar=(grammar := Grammar.from_text(text)), config={"quality": "good"})
        ready, takes = time.process_time() - started, synthesize_in(language, commands, 2)
        found = outcomes(grammar, takes, language)
        crowd = read_manifest(arguments.corpora / f"language-{language}-crowd/manifest.jsonl", arguments.every)
        others = synthesize_in(language, misses[: len(misses) // 2], 2), crowd
        error = calibration_error([(own[0].confidence, right) for right, _, own in found if own])
        delays = [delay(grammar, take, language) for take in takes[: max(10 // arguments.every, 3)]]
        cells = *right_and_wrong(found), *(accepted(grammar, each, language) for each in others), f"{error:.2f}"
        row(language, f"{ready:.1f} s", *cells, f"{np.median(delays):.2f}, {max(delays):.2f} s")


def measure_voices(arguments: Any) -> None:
    """Real speakers. Their sentences are a list of phrases, less every fourth."""
    table("Language", "Phrases", "Right", "Wrong", "Unlisted ones accepted")
    for language in arguments.languages:
        takes = read_manifest(arguments.corpora / f"language-{language}-crowd/manifest.jsonl")
        phrases = {take.row["text"] for number, take in enumerate(takes) if number % 4}
        listed = [Take(t.wave, {"words": split_words(t.row["text"])}) for t in takes if t.row["text"] in phrases]
        grammar, others = Grammar.from_phrases(sorted(phrases)), [t for t in takes if t.row["text"] not in phrases]
        found = outcomes(grammar, listed[:: arguments.every], language)
        row(language, len(phrases), *right_and_wrong(found), accepted(grammar, others[:: arguments.every], language))


def _compare(name: str, grammar: Grammar, takes: Sequence[Take]) -> None:
    """One run gives both: what goes into the check, and what comes out."""
    before, after = list[tuple[bool, bool, list[Final]]](), list[tuple[bool, bool, list[Final]]]()
    for take in takes:
        with patch.object(CommandCheck, "conclude", autospec=True, side_effect=CommandCheck.conclude) as spy:
            after += outcomes(grammar, [take])
        own = [call.args[2].alternatives[0] for call in spy.call_args_list if call.args[2].words]
        before.append((len(own) == 1 and is_right(take.row, own[0].text, own[0].intent, own[0].slots), bool(own), []))
    row(name, *right_and_wrong(before), *right_and_wrong(after))


def measure_english(arguments: Any) -> None:
    data, every, (text, commands) = arguments.data, arguments.every, home()
    templates, coffee = Grammar.from_text(text), Grammar.load(data / "grammars/orders.gram")
    orders, words = read_set(data, "orders", every), read_set(data, "commands", every)
    listed = [Take(t.wave, {"words": t.words}) for t in words if t.row["in_grammar"]]
    short = Grammar.from_phrases(sorted({take.row["words"][0] for take in listed}))
    misses = near_misses(commands[:48], _NEAR_MISSES, _UNLISTED, 100)
    sets: dict[str, tuple[str, Any, Callable[[], Sequence[Take]]]] = {
        "misses": ("Near misses", templates, lambda: synthesize_in("en", misses)),
        "home": ("Home", templates, lambda: synthesize_in("en", [r | {"slots": r["values"]} for r in commands[:48]])),
        "rooms": ("`orders` through `rooms`", coffee, lambda: through_rooms(orders, read_set(data, "rooms"))),
        "orders": ("`orders`", coffee, lambda: orders),
        "commands": ("`commands`", short, lambda: listed),
        "others": ("Its other words", short, lambda: [take for take in words if not take.row["in_grammar"]]),
        "crowd": ("`crowd`", templates, lambda: read_set(data, "crowd", every)),
    }
    table("Speech", "Right without the check", "Wrong", "Right with it", "Wrong")
    for name, grammar, takes in map(sets.__getitem__, arguments.sets or sets):
        _compare(name, grammar, takes())


def main() -> None:
    parts = {"languages": measure_languages, "voices": measure_voices, "english": measure_english}
    parser = options(__doc__)
    parser.add_argument("corpora", type=Path, help="the folder with language-de-crowd/manifest.jsonl and its like")
    parser.add_argument("--only", nargs="*", choices=list(parts), default=list(parts))
    parser.add_argument("--languages", nargs="*", choices=list(HOUSEHOLDS), default=list(HOUSEHOLDS))
    parser.add_argument("--sets", nargs="*", help="of the English ones: misses home rooms orders commands others crowd")
    parser.add_argument("--every", type=int, default=1, help="take only every nth recording")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
