"""Speaker labels, `--only`, and the style of calm conversation.

Each recording is decoded once, into the cache. The speaker stage then gets the same calls as it would in a stream.
"""

import itertools
import time
import tracemalloc
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from conversations import Conversation, Decoded, by_speaker, decode, enrolments, recorded, simulated, trimmed
from sets import Take, finals, options, row, share, table
from streamrec import Config, Model, Recognizer
from streamrec.contracts.family import Hints
from streamrec.contracts.stage import StreamState
from streamrec.contracts.timeline import Timeline
from streamrec.contracts.utterance import DecodedWord, Hypothesis, Utterance
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.stages.speakers.encoder import load_encoder
from streamrec.stages.speakers.only import VoiceFilter
from streamrec.stages.speakers.prints import enrol, speech_of
from streamrec.stages.speakers.stage import SpeakerStage


class Labelled(NamedTuple):
    words: list[DecodedWord]
    at_commit: list[str | None]
    """Each word's label in the partial or the final that committed it."""
    truth: list[list[str]]
    cpu_seconds: float


def state_of(decoded: Decoded) -> StreamState:
    timeline = Timeline.of(0, decoded.samples, decoded.speech)
    return StreamState(Config(speakers="auto"), None, timeline, None, Hints(), False)  # type: ignore[arg-type]


def label(decoded: Decoded, stage: SpeakerStage | None = None) -> Labelled:
    stage = stage or SpeakerStage(state_of(decoded), load_encoder(), [])
    words, at_commit, shown, started = list[DecodedWord](), list[str | None](), Hypothesis(), time.process_time()
    for _, group in itertools.groupby(decoded.calls, lambda call: call[0]):
        calls = [each for _, each in group]
        if len(together := [each for each in calls if isinstance(each, Utterance)]) > 1:
            stage.foresee(together)
        for each in calls:
            if isinstance(each, Hypothesis):
                shown = stage.partial(each, shown)
                continue
            final, committed = stage.process(each, stage.stream.timeline).result.words, shown.committed
            at_commit += [word.speaker for word in [*shown.words[:committed], *final[committed:]][: len(final)]]
            words, shown = [*words, *final], Hypothesis()
    cpu_seconds = time.process_time() - started
    return Labelled(words, at_commit, decoded.speakers(words), cpu_seconds)


def right_words(labels: Sequence[str | None], truth: Sequence[Sequence[str]]) -> int:
    """Under the best one-to-one map from labels to speakers. A merge corrects no earlier word."""
    counts = Counter((label, who[0]) for label, who in zip(labels, truth, strict=True) if label and len(who) == 1)
    rows, columns = ({pair[n] for pair in counts} for n in (0, 1))
    matrix = np.array([[counts[a, b] for b in columns] for a in rows])
    return int(matrix[linear_sum_assignment(-matrix)].sum()) if counts else 0


def report(name: str, decoded: Iterable[Decoded]) -> list[Labelled]:
    seconds, found = zip(*((len(each.samples) / SAMPLE_RATE, label(each)) for each in decoded), strict=True)
    scored = [sum(len(who) == 1 for who in each.truth) for each in found]
    right = [right_words([word.speaker for word in each.words], each.truth) for each in found]
    extra = [len({w.speaker for w in each.words}) - len({s for who in each.truth for s in who}) for each in found]
    row(
        f"{name}, {sum(seconds) / 60:.0f} min",
        sum(scored),
        f"{sum(right) / sum(scored):.1%} ({min(a / b for a, b in zip(right, scored, strict=True) if b):.1%})",
        f"{sum(right_words(each.at_commit, each.truth) for each in found) / sum(scored):.1%}",
        f"{min(extra):+} to {max(extra):+}",
        f"{sum(each.cpu_seconds for each in found) / sum(seconds):.4f}",
    )
    return list(found)


class Benchmark:
    def __init__(self, data: Path, corpora: Path, cache: Path, most: int | None) -> None:
        self.corpora, self.cache, self.model = corpora, cache, Model.load()
        self.data, self.most, self.readers = data, most, by_speaker(data / "sets" / "read-other")

    def talk(self) -> Iterator[Conversation]:
        return itertools.islice(recorded(self.data / "sets" / "talk"), self.most)

    def _table(self) -> None:
        table("Set", "Words", "Right (worst recording)", "Right at the commit", "Labels too many", "CPU s per s")

    def conversations(self) -> None:
        self._table()
        found = report("`talk`, live", (decode(each, self.cache, is_live=True) for each in self.talk()))
        print("\nLabelled at their commit:", share(bool(label) for each in found for label in each.at_commit))
        print("Marked as overlapped:", share(word.overlapped for each in found for word in each.words))

    def meetings(self) -> None:
        self._table()
        decoded = (decode(each, self.cache, is_live=False) for each in recorded(self.corpora / "test-meetings"))
        found = report("`test-meetings`, files", decoded)
        marks = Counter(
            (len(who) > 1, word.overlapped) for each in found for word, who in zip(each.words, each.truth, strict=True)
        )
        print(f"\nOf {marks[True, True] + marks[True, False]} overlapped words, {marks[True, True]} are marked.")
        print(f"Of {marks[False, True] + marks[False, False]} others, {marks[False, True]} are.")

    def readers_in_turns(self) -> None:
        self._table()
        groups = (simulated(f"read-other-{n}", dict(list(self.readers.items())[n::2]), 32) for n in range(2))
        report("Four of `read-other`, live", (decode(each, self.cache, is_live=True) for each in groups))

    def one_speaker(self) -> None:
        """The three held-out readers who have the most recordings."""
        self._table()
        for who, paths in sorted(by_speaker(self.corpora / "train-librispeech-dev-other").items(), key=_most)[:3]:
            wave = np.concatenate([np.pad(trimmed(path), (0, SAMPLE_RATE // 2)) for path in paths])[: 600 * SAMPLE_RATE]
            alone = Conversation(who, wave, [(0, 600, who)])
            report(f"{who} alone, `basic`, live", [decode(alone, self.cache, is_live=True, quality="basic")])

    def only(self) -> None:
        """Each command, under `basic`, against the print of each reader."""
        (enrolled, commands), encoder, kept = enrolments(self.readers), load_encoder(), Counter[tuple[bool, bool]]()
        prints = {who: enrol(who, speech_of(waves[0], self.model), encoder) for who, waves in enrolled.items()}
        for who, waves in commands.items():
            wave = np.concatenate([np.pad(each, (0, SAMPLE_RATE)) for each in waves])
            decoded = decode(Conversation(f"commands-{who}", wave), self.cache, is_live=False, quality="basic")
            state = state_of(decoded)
            said = [each._replace(is_constrained=True) for each in decoded.utterances if each.result.words]
            for owner, voice in prints.items():
                stage = VoiceFilter(state, encoder, [voice])
                kept.update((owner == who, bool(stage.process(each, state.timeline).result.words)) for each in said)
        table("Commands of 2 s", "Trials", "Kept")
        for name, is_owner in ("The owner's", True), ("Others'", False):
            trials = kept[is_owner, True] + kept[is_owner, False]
            row(name, trials, f"{kept[is_owner, True] / trials:.1%}")

    def style(self) -> None:
        table("`talk`, `basic`", "Utterances", "Called hyperarticulated")
        config = Config(quality="basic")
        heard = (finals(Recognizer(self.model, config=config), Take(each.wave, {})) for each in self.talk())
        styles = [final.style == "hyper" for each in heard for final in each if final.words]
        row("The default settings", len(styles), share(styles))

    def memory(self) -> None:
        """One recording of `talk` again and again, whose embeddings are computed only the first time."""
        decoded, encoder, known = decode(next(self.talk()), self.cache, is_live=True), load_encoder(), {}
        embed = encoder.embed

        def remembered(samples: np.ndarray) -> np.ndarray:
            if (key := hash(samples.tobytes())) not in known:
                known[key] = embed(samples)
            return known[key].copy()

        encoder.embed = remembered  # type: ignore[method-assign]
        stage, hours = SpeakerStage(state_of(decoded), encoder, []), len(decoded.samples) / SAMPLE_RATE / 3600
        label(decoded, stage)
        table("Hours", "Labels", "kB that the stage has gained")
        tracemalloc.start()
        for repeat in range(2, int(4 / hours) + 2):
            labels = {
                w.speaker for u in decoded.utterances for w in stage.process(u, stage.stream.timeline).result.words
            }
            if int(repeat * hours) > int((repeat - 1) * hours):
                row(int(repeat * hours), len(labels), tracemalloc.get_traced_memory()[0] // 1000)


def _most(item: tuple[str, list[Path]]) -> int:
    return -sum(path.stat().st_size for path in item[1])


def main() -> None:
    parts = ["conversations", "meetings", "readers_in_turns", "one_speaker", "only", "style", "memory"]
    parser = options(__doc__)
    parser.add_argument("corpora", type=Path, help="the folder with test-meetings/ and train-librispeech-dev-other/")
    parser.add_argument("cache", type=Path, help="a folder for what is decoded")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--recordings", type=int, help="use only the first so many of `talk`")
    arguments = parser.parse_args()
    benchmark = Benchmark(arguments.data, arguments.corpora, arguments.cache, arguments.recordings)
    for part in arguments.only:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
