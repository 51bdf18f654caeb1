"""Where a correction goes in a dictated sentence, on text alone. With --fit, prints new weights for the model.

The sentences are users' turns of Schema-Guided Dialogue. A slot or a number gets another value, or a word one that
sounds like it, and the correction has the right words. Other turns stand for speech that is no correction.
"""

import argparse
import json
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel
from scipy.optimize import minimize

from sets import row, share, table
from streamrec import Model
from streamrec.stages.answers.digits import digit_runs, group_at
from streamrec.stages.style.splices import Splicer, contains, parse
from streamrec.text.spoken import spoken_words

Words = tuple[str, ...]
_LEAD_INS = ("", "", "no", "no", "i said", "no i said", "sorry i meant")


class Case(NamedTuple):
    kind: str
    earlier: Words
    said: Words
    meant: Words | None
    names: set[str]


def _spoken(text: str) -> Words:
    return tuple(spoken_words(text))


def cases(files: Sequence[Path], count: int, splicer: Splicer) -> Iterator[Case]:
    chance, values, slots, texts = random.Random(0), defaultdict[str, list[str]](list), [], []
    for dialogue in (each for file in files for each in json.loads(file.read_text())):
        for turn in (turn for turn in dialogue["turns"] if turn["speaker"] == "USER"):
            texts.append(text := turn["utterance"])
            for slot in (slot for frame in turn["frames"] for slot in frame["slots"] if len(text) < 90):
                slots.append((text, slot["start"], slot["exclusive_end"], slot["slot"]))
                values[slot["slot"]].append(text[slot["start"] : slot["exclusive_end"]])
    sentences = list(map(_spoken, texts))
    common = sorted({word for words in sentences for word in words})
    counting = [words for words in sentences if digit_runs(words) and len(words) < 18]
    sounds = [splicer.sound([word]) for word in common]
    while count:
        text, start, end, slot = chance.choice(slots)
        before, right, after = map(_spoken, (text[:start], text[start:end], text[end:]))
        whole, other, lead = (*before, *right, *after), chance.choice(values[slot]), chance.choice(_LEAD_INS).split()
        kind, wrong = chance.choice(["Another value", "Another number", "Misheard", "No correction"]), _spoken(other)
        if kind == "Another number":
            whole = chance.choice(counting)
            first, stop, _ = chance.choice(digit_runs(whole))
            middle = group_at(whole, first)[0]  # A time of day is two numbers.
            first, stop = chance.choice([(first, middle), (middle, stop)]) if middle < stop else (first, stop)
            right, wrong = (_spoken(str(chance.randint(1, chance.choice([9, 20, 99, 99, 300])))) for _ in range(2))
            before, after = whole[:first], whole[stop:]
            whole, text, other = (*before, *right, *after), "", ""
        if kind == "Another value" and not lead and chance.random() < 0.5:  # A change of mind is usually announced.
            lead = ["no"]
        if kind == "Misheard":
            at = chance.choices(range(len(whole)), [len(word) ** 2 for word in whole])[0]
            before, right, after = whole[:at], whole[at : at + 1], whole[at + 1 :]
            near = process.extract(splicer.sound(right), sounds, scorer=Indel.normalized_similarity, limit=6)
            wrong = (common[chance.choice(near)[2]],)
        # Under `basic` nothing has a capital.
        capitals = [word for word in f"{text} {other}".split()[1:] if word.istitle() and not word.startswith("I'")]
        names = set(_spoken(" ".join(capitals))) - {"i"} if chance.random() < 0.7 else set()
        left, more = chance.choice([(0, 0)] * 6 + [(1, 0), (0, 1), (1, 0), (2, 1), (99, 99)])
        fragment, earlier = (*before[max(len(before) - left, 0) :], *right, *after[:more]), (*before, *wrong, *after)
        if kind == "No correction":
            fragment = _spoken(chance.choice(chance.choice(texts).split(". ")))
            fragment = fragment if chance.random() < 0.8 else (chance.choice(fragment or ("so",)),)
            lead = lead if chance.random() < 0.2 else []
        if right and len(fragment) <= 14 and not contains(earlier, fragment):
            count -= 1
            yield Case(kind, earlier, (*lead, *fragment), None if kind == "No correction" else whole, names)


def fit(splicer: Splicer, all_cases: Sequence[Case]) -> dict[str, float]:
    """A softmax over each case's places and other speech."""
    rows, is_right, starts = list[dict[str, float]](), list[bool](), list[int]()
    for _, earlier, words, meant, names in all_cases:
        said = parse(words, earlier)
        places = dict(splicer.evidence(earlier, words[said.fragment], said, names))
        right = [(*earlier[:first], *words[said.fragment], *earlier[end:]) == meant for first, end in places]
        if places and (meant is None or any(right)):
            starts.append(len(rows))
            rows += [*places.values(), splicer.other_speech(words[said.fragment], said)]
            is_right += [*right, meant is None]
    correct = np.array(is_right)
    keys = list(dict.fromkeys(key for each in rows for key in each))
    evidence = np.array([[each.get(key, 0) for key in keys] for each in rows])
    owners = np.repeat(np.arange(len(starts)), np.diff([*starts, len(rows)]))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.exp(np.clip(evidence @ weights, -100, 100))
        total, right = np.add.reduceat(odds, starts), np.add.reduceat(odds * correct, starts)
        slope = evidence.T @ (odds / total[owners] - odds * correct / right[owners])
        return np.log(total / right).sum() + 0.05 * weights @ weights, slope + 0.1 * weights

    return dict(
        zip(keys, minimize(loss, np.zeros(len(keys)), jac=True, method="L-BFGS-B").x.round(2).tolist(), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="files of dialogues, in JSON")
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--fit", action="store_true")
    arguments, splicer = parser.parse_args(), Splicer(Model.load())
    all_cases = list(cases(arguments.files, arguments.count, splicer))
    if arguments.fit:
        print(json.dumps(fit(splicer, all_cases), indent=4))
        return
    table("What was wrong", "Cases", "Right", "Left as said")
    for kind in sorted({case.kind for case in all_cases}):
        own = [case for case in all_cases if case.kind == kind]
        found = [splicer.best(case.earlier, case.said, case.names) for case in own]
        right = (case.meant == (each and each.sentence) for case, each in zip(own, found, strict=True))
        row(kind, len(own), share(right), share(each is None for each in found))


if __name__ == "__main__":
    main()
