"""What each method against hyperarticulation adds, beside Soltau's figures, with 95% intervals from a bootstrap.

Needs the `benchmark` extra, and the qualities `good` and `best`. The simulated speech comes from Praat's overlap-add,
and not from the training's vocoder.
"""

import itertools
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import parselmouth

from sets import Take, finals, in_noise, on_all_cores, options, read_manifest, read_set, row, share, table
from streamrec import Config, Grammar, Model, Recognizer
from streamrec.evaluation.scoring import compare
from streamrec.events import Style
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline
from streamrec.hybrid.alignment import align_scores
from streamrec.stages.style.model import style_model
from streamrec.text.spoken import spoken_words
from streamrec.util.arrays import Array

_OFF: dict[str, Any] = {"mode": "off"}
_METHODS: list[tuple[str, dict[str, Any], str]] = [
    ("`auto`, the default", {}, "17%"),
    ("Always the hyperarticulated model", {"mode": "hyper"}, "16%"),
    ("The same without rate scaling", {"mode": "hyper", "rate_scaling": False}, "-"),
    ("The same with its durations", {"mode": "hyper", "durations": True}, "durations: 7%"),
    ("The same with tree questions", {"mode": "hyper", "tree_questions": True}, "questions: 9%"),
    ("The same with attribute streams", {"mode": "hyper", "attributes": True}, "streams: 16%"),
    ("The normal model with attribute streams", {"mode": "normal", "attributes": True}, "streams alone: 28%"),
]
_CRITERIA = {"combined": "-", "likelihood": "17%", "rate": "17%", "pitch": "12%", "contour": "15%"}
_REPAIRS: list[tuple[str, str, bool, dict[str, Any], str]] = [
    ("Not told: the repeat is detected", "basic", False, {}, "-"),
    ("Marked wrong", "basic", True, {}, "-"),
    ("The same without combining the turns", "basic", True, {"combine": False}, "combining: 13%"),
    ("The same with contrastive attributes", "basic", True, {"contrast": True}, "contrast: 10%"),
    ("Marked wrong", "good", True, {}, "-"),
]
_MOST_PAIRS = 100
_SHORT_SECONDS = 5.0


@dataclass(frozen=True)
class Dialogue:
    """A turn to be scored, after an earlier one by the same speaker."""

    before: Take
    take: Take
    grammar: Grammar | None


@dataclass(frozen=True)
class Outcome:
    errors: int
    style: Style | None


def play(
    model: Model, style: dict[str, Any], dialogue: Dialogue, marks_wrong: bool = False, quality: str = "basic"
) -> Outcome:
    """Nothing is rejected, so that the errors are those of the choice among sentences."""
    config = Config(threshold=0, quality=quality).replace(style=style)
    recognizer = Recognizer(model, config=config, grammar=dialogue.grammar)
    first = finals(recognizer, dialogue.before) if style.get("mode", "auto") == "auto" else []
    if marks_wrong and first:
        recognizer.set_dialogue("correction" if any(final.words for final in first) else "repeat")
    events = recognizer.feed(dialogue.take.wave) + recognizer.finish()
    heard = spoken_words(" ".join(getattr(event, "text", "") for event in events if event.type == "final"))
    styles = [event for event in events if isinstance(event, Style)]
    return Outcome(compare(dialogue.take.words, heard)[0], styles[-1] if styles else None)


def errors_of(
    model: Model,
    style: dict[str, Any],
    dialogues: Sequence[Dialogue],
    marks_wrong: bool = False,
    quality: str = "basic",
) -> list[int]:
    outcomes = on_all_cores(partial(play, model, style, marks_wrong=marks_wrong, quality=quality), dialogues)
    return [outcome.errors for outcome in outcomes]


def saved(before: Sequence[int], after: Sequence[int]) -> str:
    draws = np.random.default_rng(0).integers(len(before), size=(2000, len(before)))
    low, high = np.percentile(1 - np.array(after)[draws].sum(1) / np.array(before)[draws].sum(1).clip(1), [2.5, 97.5])
    return f"{sum(after)}: {1 - sum(after) / max(sum(before), 1):.0%} ({low:.0%} to {high:.0%})"


def hyperarticulated(take: Take) -> Take:
    """Evenly slower, higher, livelier, brighter and louder."""
    random, sound = np.random.default_rng(len(take.wave)), parselmouth.Sound(take.wave.astype(float), 16000)
    hertz = sound.to_pitch().selected_array["frequency"]
    pitch = np.median(hertz[hertz > 0]) * 2 ** (random.uniform(2, 7) / 12) if hertz.any() else 0
    changes = random.uniform(1, 1.06), pitch, random.uniform(1.1, 1.6), random.uniform(1.25, 1.7)
    parselmouth.praat.run(f"random_initializeWithSeedUnsafelyButPredictably({len(take.wave)})")
    wave = parselmouth.praat.call(sound, "Change gender", 75, 600, *changes).values[0]
    wave = wave - random.uniform(0.3, 0.8) * np.roll(wave, 1)
    return Take((wave * take.wave.std() / wave.std() * random.uniform(1.5, 3)).astype(np.float32), take.row)


def after_another(takes: Iterable[Take], normal: Sequence[Take], grammar: Grammar | None) -> list[Dialogue]:
    """Each take follows the start of a normal one of other words by its speaker."""
    random, dialogues = np.random.default_rng(0), []
    for take in takes:
        others = [
            n for n in normal if n.row.get("speaker") == take.row.get("speaker") and n.row["text"] != take.row["text"]
        ]
        if others:
            before = others[random.integers(len(others))]
            dialogues.append(Dialogue(Take(before.wave[:64000], before.row), take, grammar))
    return dialogues


def is_hyper(outcome: Outcome) -> bool:
    return outcome.style is not None and outcome.style.style == "hyper"


def is_repeat(outcome: Outcome) -> bool:
    return outcome.style is not None and outcome.style.repeat_of is not None


class Benchmark:
    def __init__(self, model: Model, data: Path, styles: Path) -> None:
        self.model, self.data, acted = model, data, read_manifest(styles)
        self.tess = [take for take in acted if take.row["speaker"] == "OAF"]
        self.actors = [take for take in acted if take.row["speaker"] != "OAF"]
        self.tess_grammar = Grammar.from_phrases(sorted({take.row["text"] for take in self.tess}))
        self.words = Grammar.load(data / "grammars/words-1000.txt")
        self.digits = Grammar.from_phrases("zero one two three four five six seven eight nine".split())

    def styled(self, takes: Sequence[Take], neutral: bool) -> list[Take]:
        return [take for take in takes if (take.row["style"] == "neutral") == neutral]

    def close_calls(self) -> None:
        """One take at a time, for its CPU seconds."""
        commands = read_set(self.data, "commands")
        said = Grammar.from_phrases({take.row["text"] for take in commands if take.row["in_grammar"]})
        sets = {"digits-8k": self.digits, "words": self.words, "commands": said}
        titles = "Accepted and right", "Best guess right", "Others accepted", "Calibration error", "Close calls"
        table("Set", "Quality", *titles, "CPU ms that one adds: median, 95th percentile")
        for name, grammar in sets.items():
            takes, seconds = read_set(self.data, name), list[Array]()
            is_in = np.array([take.row.get("in_grammar", True) for take in takes])
            for quality in "basic", "good":
                timed = [self._timed_final(take, grammar, quality) for take in takes]
                is_right, confidence, is_asked, own = map(np.array, zip(*timed, strict=True))
                is_accepted, bins = confidence >= Config().threshold, (confidence * 10).astype(int).clip(max=9)
                error = np.abs(np.bincount(bins, confidence - is_right)).sum() / len(takes)
                seconds.append(own)
                added = np.percentile((own - seconds[0])[is_asked], [50, 95]) * 1000 if is_asked.any() else ()
                others = share(is_accepted[~is_in]) if not is_in.all() else "-"
                shares = share((is_right & is_accepted)[is_in]), share(is_right[is_in]), others
                cost = (share(is_asked), ", ".join(f"{each:.0f}" for each in added)) if len(added) else ("-", "-")
                row(f"`{name}`", f"`{quality}`", *shares, f"{error:.3f}", *cost)

    def _timed_final(self, take: Take, grammar: Grammar, quality: str) -> tuple[bool, float, bool, float]:
        recognizer = Recognizer(self.model, config=Config(threshold=0, quality=quality), grammar=grammar)
        started = time.process_time()
        best = max(finals(recognizer, take), key=lambda final: final.confidence, default=None)
        seconds = time.process_time() - started
        if best is None:
            return False, 0.0, False, seconds
        return spoken_words(best.text) == take.words, best.confidence, best.quality != "basic", seconds

    def _short_sentences(self, every: int) -> list[Dialogue]:
        read = read_set(self.data, "read-clean")
        short = [take for take in read if take.seconds <= _SHORT_SECONDS][::every]
        return after_another(map(hyperarticulated, short), read, None)

    def sizes(self) -> None:
        words, neutral = read_set(self.data, "words"), self.styled(self.tess, True)
        sets = {
            "TESS, angry and fearful": after_another(self.styled(self.tess, False), neutral, self.tess_grammar),
            "TESS, neutral": after_another(neutral, neutral, self.tess_grammar),
            "`words`, simulated": after_another(map(hyperarticulated, words), words, self.words),
            "`read-clean`, simulated": self._short_sentences(2),
        }
        table("Errors: share saved", "Words", "`basic`, `off`", "`basic`, `auto`", "`good`, `off`", "`good`, `auto`")
        for name, dialogues in sets.items():
            cells: list[object] = [sum(1 if each.grammar else len(each.take.words) for each in dialogues)]
            for quality in "basic", "good":
                off, auto = (errors_of(self.model, style, dialogues, quality=quality) for style in (_OFF, {}))
                cells += [sum(off), saved(off, auto)]
            row(name, *cells)

    def methods(self) -> None:
        dialogues = self._short_sentences(1)
        baseline = errors_of(self.model, _OFF, dialogues)
        table("Under `basic`", "Errors: share saved", "Thesis")
        row("`off`", f"{sum(baseline)} of {sum(len(each.take.words) for each in dialogues)}", "29.9% WER")
        for name, style, thesis in _METHODS:
            row(name, saved(baseline, errors_of(self.model, style, dialogues)), thesis)

    def criteria(self) -> None:
        """Each of the actors' turns follows another, neutral take of its sentence."""
        neutral, dialogues = self.styled(self.actors, True), []
        for take in self.actors:
            same = (n for n in neutral if n is not take and all(n.row[k] == take.row[k] for k in ("speaker", "text")))
            grammar = Grammar.from_phrases([take.row["text"]])
            dialogues += [Dialogue(before, take, grammar) for before in itertools.islice(same, 1)]
        table("Criterion", f"Style right, of {len(dialogues)} turns", "Errors that it saved in the thesis")
        for criterion, thesis in _CRITERIA.items():
            judged = zip(
                on_all_cores(partial(play, self.model, {"criterion": criterion}), dialogues), dialogues, strict=True
            )
            row(
                f"`{criterion}`",
                share(is_hyper(got) == (d.take.row["style"] != "neutral") for got, d in judged),
                thesis,
            )

    def normal_speech(self) -> None:
        sets = {
            "`words`": (read_set(self.data, "words", 2), self.words),
            "`digits-8k`": (read_set(self.data, "digits-8k"), self.digits),
        }
        dictated = {"`crowd`": (read_set(self.data, "crowd", 2), None)}
        table("Normal speech, `good`", "Errors, `off`", "Errors, `auto`", "Of", "Called hyper", "Called a repeat")
        for name, (takes, grammar) in {**sets, **dictated}.items():
            dialogues = after_another(takes, takes, grammar)
            outcomes = on_all_cores(partial(play, self.model, {}, quality="good"), dialogues)
            errors = sum(errors_of(self.model, _OFF, dialogues, quality="good")), sum(o.errors for o in outcomes)
            total = len(dialogues) if grammar else sum(len(dialogue.take.words) for dialogue in dialogues)
            row(name, *errors, total, share(map(is_hyper, outcomes)), share(map(is_repeat, outcomes)))

    def _after_wrong_turns(self, takes: Sequence[Take], grammar: Grammar, quality: str) -> list[Dialogue]:
        """Pairs of takes of the same words by one speaker, whose first is misheard or missed."""

        def is_wrong(take: Take) -> bool:
            heard = finals(Recognizer(self.model, config=Config(threshold=0, quality=quality), grammar=grammar), take)
            return spoken_words(" ".join(final.text for final in heard)) != take.words

        pairs = [
            Dialogue(first, second, grammar)
            for first in itertools.compress(takes, on_all_cores(is_wrong, takes))
            for second in takes
            if second is not first and all(first.row[key] == second.row[key] for key in ("speaker", "text"))
        ]
        return [pairs[n] for n in sorted(np.random.default_rng(0).permutation(len(pairs))[:_MOST_PAIRS])]

    def repairs(self) -> None:
        digits = in_noise(read_set(self.data, "digits-8k"), read_set(self.data, "sounds"), 5)
        table("After a wrong first turn", "Quality", "Errors: share saved", "Thesis")
        for quality in "basic", "good":
            wrong = self._after_wrong_turns(digits, self.digits, quality)
            alone = errors_of(self.model, _OFF, wrong, quality=quality)
            row("The second take alone", f"`{quality}`", f"{sum(alone)} of {len(alone)}", "-")
            for name, _, marks, style, thesis in (each for each in _REPAIRS if each[1] == quality):
                row(name, f"`{quality}`", saved(alone, errors_of(self.model, style, wrong, marks, quality)), thesis)

    def attributes(self) -> None:
        style = style_model(self.model)
        assert style
        truth, right = style.state_attributes.T > 0, []
        for take in read_set(self.data, "read-clean", 4):
            blocks = FeaturePipeline(self.model.network).whole(take.wave).blocks
            detected = np.concatenate([block.attributes for block in blocks]) > 0
            for word in align_scores(self.model, take.words, [block.states for block in blocks]):
                right.append(detected[round(word.start * 50) :][: len(word.states)] == truth[word.states])
        each = np.concatenate(right).mean(axis=0)
        print(f"\nAttributes right in frames of speech: {each.mean():.1%} (the worst: {each.min():.1%}; thesis: 86%)")

    def cost(self) -> None:
        normal = read_set(self.data, "read-clean", 10)
        table("CPU s per s, `basic`", "`off`", "`auto`")
        for name, takes in (
            ("Normal speech", normal),
            ("Simulated hyperarticulation", list(map(hyperarticulated, normal))),
        ):
            cells = []
            for style in (_OFF, {}):
                started = time.process_time()
                for take in takes:
                    finals(Recognizer(self.model, config=Config(quality="basic").replace(style=style)), take)
                cells.append(f"{(time.process_time() - started) / sum(take.seconds for take in takes):.4f}")
            row(name, *cells)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("styles", type=Path, help="the manifest of TESS and RAVDESS takes")
    parts = "close_calls sizes normal_speech repairs methods criteria attributes cost".split()
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    arguments = parser.parse_args()
    benchmark = Benchmark(Model.load(arguments.model), arguments.data, arguments.styles)
    for part in arguments.only:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
