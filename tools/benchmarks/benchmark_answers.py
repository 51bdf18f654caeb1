"""Strings of ten digits, each joined from one speaker of `digits-8k`: in dictation, with `expect` and under a grammar.

A release without `expect` runs the other rows, with its folder in PYTHONPATH.
"""

import random
import re
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sets import Take, finals, options, read_set, row, table
from streamrec import Config, Model, Recognizer

_DIGITS = "zero one two three four five six seven eight nine".split()
_WAYS: dict[str, dict[str, Any]] = {
    "Dictation": {},
    "`expect`": {"config": {"expect": "digits:10"}},
    "A grammar": {"grammar": "public <number> = <DIGITS:10>;"},
}


def strings(takes: Sequence[Take], count: int) -> Iterator[Take]:
    """In groups of three, three and four. In every other string, the pauses between them are long."""
    chance, speakers = random.Random(0), sorted({take.row["speaker"] for take in takes})
    for number in range(count):
        said = chance.sample(
            [take for take in takes if take.row["speaker"] == speakers[number // 2 % len(speakers)]], 10
        )
        pauses = [(0.3, 0.9)[number % 2] if index in (2, 5) else 0.08 for index in range(10)]
        wave = np.concatenate([np.pad(t.wave, (0, round(16000 * p))) for t, p in zip(said, pauses, strict=True)])
        wave = np.pad(wave, 8000)
        hiss = np.random.default_rng(number).normal(0, wave.std() / 100, len(wave))
        yield Take((wave + hiss).astype("f"), {"digits": "".join(str(_DIGITS.index(t.row["text"])) for t in said)})


def digits_in(written: str) -> str:
    tokens = re.findall(r"\d|[a-z]+", re.sub(r"\boh\b", "zero", written.lower()))
    return "".join(str(_DIGITS.index(token)) if token in _DIGITS else token for token in tokens)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--only", nargs="+", default=[], help="rows whose name has one of these, like 'good Dictation'")
    arguments = parser.parse_args()
    model, takes = Model.load(arguments.model), list(strings(read_set(arguments.data, "digits-8k"), arguments.count))
    table(f"{len(takes)} strings", "Wholly right, with short pauses", "With long ones", "CPU s per s")
    for quality in "basic", "good":
        for name, way in _WAYS.items():
            is_chosen = not arguments.only or any(each in f"{quality} {name.strip('`')}" for each in arguments.only)
            if not is_chosen or ("config" in way and not hasattr(Config(), "expect")):
                continue
            config = {"quality": quality, "style": {"largest": False}, **way.get("config", {})}
            began, right = time.process_time(), []
            for take in takes:
                given = finals(Recognizer(model, config=config, grammar=way.get("grammar")), take)
                right.append(digits_in(" ".join(final.written for final in given)) == take.row["digits"])
            cpu = (time.process_time() - began) / sum(take.seconds for take in takes)
            row(f"{name}, `{quality}`", sum(right[::2]), sum(right[1::2]), f"{cpu:.3f}")


if __name__ == "__main__":
    main()
