"""Accuracy, rejection and calibration under grammars, and how long grammars take to compile.

Needs the `benchmark` and `train` extras.
"""

import itertools
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pocketsphinx import Decoder

from daemons import private_daemon
from sets import Take, finals, in_noise, on_all_cores, options, read_set, row, share, table
from streamrec import Client, Config, Grammar, Model, Recognizer
from streamrec.cli.joining import join_finals
from streamrec.text.lexicon.lexicon import Lexicon
from streamrec.text.lexicon.phones import PHONES
from streamrec.train.data.units import english_dictionary
from streamrec.train.g2p import train_g2p

_DIGITS = "zero one two three four five six seven eight nine".split()

Answer = dict[str, Any]
"""A line of `transcribe --format jsonl`."""


def answers(model: Model, takes: Sequence[Take], grammar: Grammar | None = None, nbest: int = 1) -> list[Answer]:
    def answer(take: Take) -> Answer:
        carrier = take.row.get("text", "").rpartition(" ")[0]
        own = grammar or Grammar.from_phrases(f"{carrier} {choice}" for choice in take.row["choices"])
        return join_finals(finals(Recognizer(model, grammar=own, config=Config(nbest=nbest, quality="basic")), take))

    return on_all_cores(answer, takes)


def is_right(take: Take, result: Answer) -> bool:
    return bool(result["slots"] == take.row["slots"] if "slots" in take.row else result["text"] == take.row["text"])


def calibration_error(guesses: Sequence[tuple[float, bool]]) -> float:
    """The expected calibration error over ten equal bins."""
    confidence, right = np.array(guesses).T
    return float(np.abs(np.bincount((confidence * 10).astype(int).clip(0, 9), confidence - right)).sum() / len(right))


def spelling_only(model: Model, words: Sequence[str]) -> Model:
    """The words are pronounced by a G2P model that was trained without them."""
    listed = set(words)
    g2p = train_g2p({w: v for w, v in english_dictionary().items() if w not in listed}, len(PHONES))
    lexicon = model.lexicon
    sounds = {lexicon[number]: lexicon.pronunciations(number) for number in range(2, len(lexicon))}
    sounds |= {word: g2p.pronounce(word) for word in listed & sounds.keys()}
    return replace(model, lexicon=Lexicon.build(sounds), g2p=g2p)


def measure_accuracy(model: Model, data: Path) -> None:
    guesses: list[tuple[float, bool]] = []

    def report(name: str, takes: Sequence[Take], results: Sequence[Answer], calibrate: bool = False) -> None:
        pairs = list(zip(takes, results, strict=True))
        best = [(take, result["alternatives"][0]) for take, result in pairs if result["alternatives"]]
        own = [(guess["confidence"], is_right(take, guess)) for take, guess in best]
        guesses.extend(own * calibrate)
        known = [(take, result) for take, result in pairs if take.row.get("in_grammar", True)]
        first = f"{sum(right for _, right in own) / len(known):.1%}"
        row(name, share(is_right(*pair) for pair in known), first, f"{calibration_error(own):.3f}")

    listed = (data / "grammars/words-1000.txt").read_text().split()
    sets = {name: read_set(data, name) for name in ("words", "commands", "digits-8k", "rhyme", "orders", "sounds")}
    grammars = {
        "words": Grammar.from_phrases(listed),
        "commands": Grammar.from_phrases({take.row["text"] for take in sets["commands"] if take.row["in_grammar"]}),
        "digits-8k": Grammar.from_phrases(_DIGITS),
        "rhyme": None,
        "orders": Grammar.load(data / "grammars/orders.gram"),
    }
    table("Set", "Accepted and right", "Best guess right", "Calibration error")
    results = {}
    for name, grammar in grammars.items():
        results[name] = answers(model, sets[name], grammar)
        report(f"`{name}`", sets[name], results[name], calibrate=True)
    words = sets["words"]
    report("`words` from spelling", words, answers(spelling_only(model, listed), words, grammars["words"]))
    for name, decibels in (("words", 10), ("orders", 24), ("orders", 18), ("orders", 12), ("orders", 6)):
        noisy = in_noise(sets[name], sets["sounds"], decibels)
        report(f"`{name}`, noise at {decibels} dB", noisy, answers(model, noisy, grammars[name]))

    others = [r for take, r in zip(sets["commands"], results["commands"], strict=True) if not take.row["in_grammar"]]
    print(f"\nOther words accepted as commands: {share(not result['rejected'] for result in others)}")
    noises = answers(model, sets["sounds"], grammars["commands"])
    print(f"Clips of `sounds` accepted as commands: {share(not result['rejected'] for result in noises)}")
    print(f"Calibration error over the five sets: {calibration_error(guesses):.3f}")
    lists = [[guess["text"] for guess in each["alternatives"]] for each in answers(model, words, grammars["words"], 20)]
    for length in (5, 10, 20):
        found = (take.row["text"] in texts[:length] for take, texts in zip(words, lists, strict=True))
        print(f"`words` among the {length} best: {share(found)}")


def seconds_of(work: Callable[[], object], runs: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(runs))


def longest_wait_beside(phrases: list[str], model: Model, speech: Take) -> float:
    """The most that a daemon takes over a live stream's block of 100 ms, while another client sets a grammar."""
    with (
        private_daemon(str(model.path)) as daemon,
        Client(daemon.control) as talker,
        Client(daemon.control) as setter,
        ThreadPoolExecutor(1) as pool,
    ):
        blocks = itertools.cycle(np.array_split(speech.wave, round(speech.seconds * 10)))

        def wait() -> float:
            taken = seconds_of(lambda: talker.feed(next(blocks)), 1)
            time.sleep(max(0.1 - taken, 0))
            return taken

        for _ in range(20):
            wait()
        setting, longest = pool.submit(setter.set_grammar, phrases), wait()
        while not setting.done():
            longest = max(longest, wait())
        setting.result()
        return longest


def measure_compiling(model: Model, data: Path) -> None:
    peer, recognizer = Decoder(loglevel="FATAL", lm=None), Recognizer(model)
    words = [word for word in (data / "grammars/words-1000.txt").read_text().split() if peer.lookup_word(word)]
    table("Phrases of three words", "streamrec", "PocketSphinx", "Slowest reply to another stream of the daemon")
    for count, runs in ((1000, 9), (100_000, 1)):
        phrases = [" ".join(phrase) for phrase in np.random.default_rng(0).choice(words, (count, 3)).tolist()]

        def switch(phrases: list[str] = phrases) -> None:
            recognizer.set_grammar(Grammar.from_phrases(phrases))

        def switch_peer(phrases: list[str] = phrases) -> None:
            peer.add_jsgf_string("phrases", f"#JSGF V1.0; grammar g; public <s> = {' | '.join(phrases)};")
            peer.activate_search("phrases")

        theirs = f"{1000 * seconds_of(switch_peer, 3):.0f} ms" if count <= 1000 else "not tried"
        wait = longest_wait_beside(phrases, model, read_set(data, "read-clean", 1000)[0])
        row(f"{count:,}", f"{1000 * seconds_of(switch, runs):.0f} ms", theirs, f"{1000 * wait:.0f} ms")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--only", choices=["accuracy", "compiling"])
    arguments = parser.parse_args()
    for name, measure in (("accuracy", measure_accuracy), ("compiling", measure_compiling)):
        if arguments.only in (None, name):
            measure(Model.load(arguments.model), arguments.data)


if __name__ == "__main__":
    main()
