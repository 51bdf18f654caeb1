"""Fits the weights in `stages/commands/search.py` and `check.py`, and prints them.

The speech is synthesized or from training corpora, and half of it goes through training rooms with noise.
Needs the `benchmark`, `home` and `train` extras, and `streamrec models get good`.
"""

import argparse
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from benchmark_commands import home
from households import coffee_orders, household, is_right, near_misses
from sets import Take, finals, read_manifest, through_rooms
from streamrec import Grammar, Model, Recognizer
from streamrec.stages.commands import check, search
from streamrec.text.spoken import split_words
from synthesized import synthesize, synthesize_in

_HOMES = ("Home", "House", "Hotel")
_MODEL = Model.load()
_NEAR_MISSES = """{} tonight|did you {}|turn on all the lights apart from the {room}|{}|why is the {name} on|{} at noon
    |{}|turn off the lights outside the {room}|i will {}|{} later"""
_WORDS = "down go left no right stop up yes".split()
_SHORT = {
    "de": "ja nein an aus stopp weiter rot lauter Haus mein Brot leider",
    "fr": "oui non stop rouge suivant plus moins ouvre nuit bouge main souvent",
}
"""The first eight are the grammar."""
_NAMES = (
    "bed light, back door, pool pump, shed fan, porch heater, den radio, Siobhan lamp, Kaito speaker, yard tap, "
    "loft vent",
    "red light, black door, fuel pump, shop fan, porch meter, pen radio, salon lamp, car speaker, yard map, left vent",
)
"""Listed ones, and unlisted ones of a like sound."""
Job = tuple[str, str, Any, Callable[[], list[Take]]]
"""A name, a language, a grammar and its takes. A take with no `slots` or `words` is outside the grammar."""


def _jobs(corpora: Path, orders: Path) -> Iterator[Job]:
    rooms = [r for r in read_manifest(corpora / "rooms/manifest.jsonl") if any(map(str(r.row).__contains__, _HOMES))]
    random = np.random.default_rng(0)

    def far(takes: Sequence[Take], every: int = 2) -> list[Take]:
        order = [rooms[index] for index in random.permutation(len(rooms))]
        heard, chosen = list(takes), [n for n in range(len(takes)) if (n + n // 10) % every == 0]
        for index, take in zip(chosen, through_rooms([takes[n] for n in chosen], order), strict=True):
            noise = np.convolve(random.standard_normal(len(take.wave)), 0.9 ** np.arange(40), "same")
            heard[index] = take.with_noise(noise, random.uniform(22, 40))
        return heard

    def listed(takes: Sequence[Take], phrases: Sequence[str]) -> list[Take]:
        own = ({"words": split_words(take.row["text"])} if take.row["text"] in phrases else {} for take in takes)
        return [Take(np.pad(take.wave, 4000), take.row | more) for take, more in zip(takes, own, strict=True)]

    def foreign(language: str, count: int) -> Job:
        text, commands, misses = household(language, count, seed=1)
        return language, language, text, lambda: far(synthesize_in(language, commands + misses[: count // 2], 1))

    text, commands = home()
    commands = [row | {"slots": row["values"]} for row in commands]
    misses = near_misses(commands, _NEAR_MISSES, "toaster, oven, wall clock, floor heating, door bell", 40)
    yield "home", "en", text, lambda: far(synthesize(commands[48:])) + far(synthesize(misses), 4)
    own, unlisted = (names.split(", ") for names in _NAMES)
    rows = [{"text": f"turn {state} the {name}"} for name in own + unlisted for state in ("on", "off")]
    sentences = [row["text"] for row in rows[: 2 * len(own)]]
    yield "names", "en", sentences, lambda: listed(synthesize(rows[::2]) + synthesize_in("en", rows[1::2]), sentences)
    yield "orders", "en", orders.read_text(), lambda: far(synthesize_in("en", coffee_orders(30, 1)), 1)
    talk = read_manifest(corpora / "tune-consultations/manifest.jsonl", 100)[0].wave[: 24 * 40000].reshape(24, -1)
    yield "talk", "en", text, lambda: [Take(wave, {"text": ""}) for wave in talk[:16]]
    yield "chat", "en", orders.read_text(), lambda: [Take(wave, {"text": ""}) for wave in talk[16:]]
    yield from (foreign(language, 20) for language in ("fr", "es", "de"))
    for language, words_said in _SHORT.items():
        said = words_said.split()
        takes = synthesize_in(language, [{"text": word} for word in said[:8] * 2 + said[8:]], 1)
        yield f"short-{language}", language, said[:8], partial(listed, far(takes, 3), said[:8])
    words = read_manifest(corpora / "train-speech-commands/manifest.jsonl", 101)
    yield "words", "en", _WORDS[::2], lambda: listed(words, _WORDS[::2])
    read = [t for t in read_manifest(corpora / "language-de-kerstin/manifest.jsonl", 8) if t.seconds < 3.5][:36]
    phrases = [take.row["text"] for take in read[::2]]
    yield "read", "de", phrases, lambda: listed(far(read), phrases)


def _recorded(language: str, grammar: Any, takes: Sequence[Take]) -> Iterator[dict[str, Any]]:
    """For each take, what the two models were asked."""
    grammar = Grammar.from_text(grammar) if isinstance(grammar, str) else Grammar.from_phrases(grammar)
    config = {"quality": "good", "language": language, "push_to_talk": language != "en"}
    for take in takes:
        recognizer = Recognizer(_MODEL, grammar=grammar, config=config)
        recognizer.resume()
        with (
            patch.object(search, "sentence_evidence", wraps=search.sentence_evidence) as sentences,
            patch.object(check, "change_evidence", wraps=check.change_evidence) as changes,
        ):
            found = finals(recognizer, take)
        asked = [[call.args for call in each.call_args_list] for each in (sentences, changes)]
        yield {"row": take.row, "finals": found, "sentences": asked[0], "changes": asked[1]}


def _fit(rows: Sequence[tuple[Sequence[float], bool]], start: Sequence[float]) -> tuple[float, ...]:
    evidence, labels = np.array([own for own, _ in rows], float), np.array([label for _, label in rows])
    scales = evidence.std(axis=0)

    def loss(weights: Any) -> float:
        return float(
            np.logaddexp(0, (evidence @ weights) * (1 - 2 * labels)).sum() + ((weights * scales) ** 2).sum() / 4
        )

    return tuple(minimize(loss, start).x.round(3).tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "corpora", type=Path, help="with rooms, tune-consultations, train-speech-commands and language-de-kerstin"
    )
    parser.add_argument("orders", type=Path, help="the grammar of coffee orders")
    parser.add_argument("--cache", type=Path, default=Path("build/commands"))
    arguments, records = parser.parse_args(), []
    arguments.cache.mkdir(parents=True, exist_ok=True)
    for name, language, grammar, takes in _jobs(arguments.corpora, arguments.orders):
        if not (file := arguments.cache / f"{name}.pickle").exists():
            file.write_bytes(pickle.dumps(list(_recorded(language, grammar, takes()))))
        records += pickle.loads(file.read_bytes())
    sentences, changes = [], []
    for record in records:
        for command, *rest in record["sentences"][-1:]:
            text, meaning = " ".join(word.word for word in command.words), command.meaning
            label = is_right(record["row"], text, meaning.intent, meaning.slots)
            sentences.append((search.sentence_evidence(command, *rest), label))
        if record["changes"] and len(record["finals"]) == 1:
            best = record["finals"][0].alternatives[0]
            each = (check.change_evidence(*own) for own in record["changes"])
            worst = max(each, key=lambda evidence: float(np.dot(evidence, check.CHANGE_WEIGHTS)))
            changes.append((worst, not is_right(record["row"], best.text, best.intent, best.slots)))
    for name, start in ("WEIGHTS", search.WEIGHTS), ("JOINT_WEIGHTS", search.JOINT_WEIGHTS):
        own = [each for each in sentences if len(each[0]) == len(start)]
        print(f"{name} = {_fit(own, start)}  # From {len(own)}")
    print(f"CHANGE_WEIGHTS = {_fit(changes, check.CHANGE_WEIGHTS)}  # From {len(changes)}")


if __name__ == "__main__":
    main()
