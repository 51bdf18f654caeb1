"""Dictation under `good` or `best`, live and from files, beside offline faster-whisper. Needs the `benchmark` extra."""

import statistics
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from sets import Take, options, read_manifest, read_set, row, table
from streamrec import Config, Model
from streamrec.engine.assembly import open_stream
from streamrec.evaluation.measure import BLOCK_SAMPLES, reference_times
from streamrec.evaluation.scoring import compare
from streamrec.events import Event, Final, Partial
from streamrec.frontend.filterbank import SAMPLE_RATE
from whisper_peer import load_peer, normalized_words, transcribe

_SYSTEMS = ("live", "file", "peer", "basic")
_TAIL_SECONDS = 0.8
"""A microphone goes on after the speech, so a live final comes from the endpoint."""


def stream_events(model: Model, config: Config, take: Take, is_recording: bool = False) -> list[Event]:
    stream = open_stream(model, config=config, is_recording=is_recording)
    wave = take.wave if is_recording else np.pad(take.wave, (0, round(_TAIL_SECONDS * SAMPLE_RATE)))
    blocks = (wave[start : start + BLOCK_SAMPLES] for start in range(0, len(wave), BLOCK_SAMPLES))
    return [event for block in blocks for event in stream.feed(block)] + stream.finish()


def written(events: Sequence[Event]) -> str:
    return " ".join(event.written for event in events if isinstance(event, Final))


@dataclass
class Liveness:
    """Delays are in audio time, from each right word's end in a forced alignment."""

    shown: list[float] = field(default_factory=list)
    committed: list[float] = field(default_factory=list)
    edits: int = 0
    words: int = 0
    verdicts: list[tuple[float, bool]] = field(default_factory=list)

    def add(self, model: Model, take: Take, events: Sequence[Event]) -> None:
        heard, times = list(self._word_histories(events)), reference_times(model, take.wave, take.words)
        right = {own: said for said, own in compare(take.words, [word for word, *_ in heard])[1]}
        for index, (_, confidence, shown, committed) in enumerate(heard):
            self.verdicts.append((confidence, index in right))
            if index in right and times:
                self.shown.append(shown - times[right[index]].end)
                self.committed.append(committed - times[right[index]].end)

    def _word_histories(self, events: Sequence[Event]) -> Iterator[tuple[str, float, float, float]]:
        """Each word of the finals, its confidence, and when it was first shown and committed."""
        so_far: list[Partial | Final] = []
        for event in events:
            if not isinstance(event, Partial | Final):
                continue
            old, new = so_far[-1].text.split() if so_far else [], event.text.split()
            same = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), min(len(old), len(new)))
            self.edits += len(old) + len(new) - 2 * same
            so_far.append(event)
            if isinstance(event, Final):
                for index, word in enumerate(event.words):
                    having = (
                        each
                        for each in so_far
                        if any(w.word == word.word and w.start <= word.end and w.end >= word.start for w in each.words)
                    )
                    sure = (each for each in so_far if isinstance(each, Final) or each.committed > index)
                    yield word.word, word.confidence, next(having).audio_time, next(sure).audio_time
                self.words, so_far = self.words + len(new), []

    def cells(self) -> tuple[str, ...]:
        confidence, is_right = np.array(self.verdicts).T
        bins = np.minimum(confidence * 10, 9).astype(int)
        calibration_error = np.abs(np.bincount(bins, confidence - is_right)).sum() / len(bins)
        delays = (f"{1000 * statistics.median(each):.0f} ms" for each in (self.shown, self.committed))
        return *delays, f"{1 - self.words / self.edits:.0%}", f"{calibration_error:.3f}"


def compare_on(model: Model, quality: str, takes: Sequence[Take], language: str, systems: Sequence[str]) -> list[str]:
    """The systems take turns clip by clip, so that they meet the same machine."""
    config, peer = Config().replace(quality=quality, language=language), "peer" in systems and load_peer(quality)
    hear: dict[str, Callable[[Take], list[Event] | str]] = {
        "live": partial(stream_events, model, config),
        "file": partial(stream_events, model, config, is_recording=True),
        "peer": lambda take: transcribe(peer, take.wave, language),
        "basic": partial(stream_events, model, Config().replace(quality="basic")),
    }
    words, errors, cpu, liveness = 0, Counter[str](), dict.fromkeys(systems, 0.0), Liveness()
    for take in takes:
        words += len(said := normalized_words(take.row["text"], language))
        for system in systems:
            started, heard = time.process_time(), hear[system](take)
            cpu[system] += time.process_time() - started
            text = heard if isinstance(heard, str) else written(heard)
            errors[system] += compare(said, normalized_words(text, language))[0]
            if system == "live" and language == "en" and not isinstance(heard, str):
                liveness.add(model, take, heard)
    seconds = sum(take.seconds for take in takes)
    rates = [f"{errors[system] / words:.1%} ({cpu[system] / seconds:.3f})" for system in systems]
    return [str(words), *rates, *(liveness.cells() if liveness.words else "----")]


def count_detected(model: Model, quality: str, takes: Sequence[Take], language: str) -> int:
    config = Config().replace(quality=quality, language="auto")
    runs = (stream_events(model, config, take, is_recording=True) for take in takes)
    return sum({e.language for e in events if isinstance(e, Final) and e.text} == {language} for events in runs)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument(
        "sets", nargs="+", help="each a set or a manifest, with :N for one clip in N and then :LANGUAGE"
    )
    parser.add_argument("--quality", default="good", choices=["good", "best"])
    parser.add_argument("--systems", nargs="+", default=_SYSTEMS[:3], choices=_SYSTEMS)
    arguments = parser.parse_args()
    model, notes, quality = Model.load(arguments.model), [], arguments.quality
    titles = (f"WER (CPU s per s), {system}" for system in arguments.systems)
    table(quality, "Words", *titles, "First shown", "Committed", "Needless edits", "Calibration error")
    for given in arguments.sets:
        name, every, language = given.split(":") + ["1", "en"][given.count(":") :]
        is_manifest = name.endswith(".jsonl")
        takes = read_manifest(Path(name), int(every)) if is_manifest else read_set(arguments.data, name, int(every))
        if name == "sounds":
            config = Config().replace(quality=quality)
            live, file = (
                sum(bool(written(stream_events(model, config, take, way)).strip()) for take in takes)
                for way in (False, True)
            )
            notes.append(f"Of {len(takes)} `sounds`, {live} gave words live, and {file} as files.")
            continue
        row(given, *compare_on(model, quality, takes, language, arguments.systems))
        if language != "en":
            notes.append(
                f"`auto` found {language} in {count_detected(model, quality, takes, language)} of {len(takes)}."
            )
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
