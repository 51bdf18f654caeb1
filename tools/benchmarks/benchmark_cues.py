"""Cues with the words' vote, and from the phone voters alone: how many are right, how late, and at what cost.

Measure the cost with nothing else running. The peer for CPU is our own dictation.
"""

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

from sets import Take, on_all_cores, options, read_set, row, table, word_errors
from streamrec import Config, Model, Recognizer
from streamrec.evaluation.measure import BLOCK_SAMPLES
from streamrec.evaluation.scoring import Matches
from streamrec.events import Cue, Event, Phone
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.stages.cues.cues import DIPHTHONGS, cues_of
from streamrec.stages.cues.model import label_model
from streamrec.util.arrays import Array

_DEFAULT = Config(emit=("labels", "cues"), quality="basic")
_WIDEBAND_ALONE = _DEFAULT.replace(band_guard=False, labels={"voters": "wideband"})
_SYSTEMS = {
    "`accurate`": _DEFAULT,
    "`accurate`, wideband alone": _WIDEBAND_ALONE,
    "`fast`": _DEFAULT.replace(labels={"mode": "fast"}),
    "`fast`, wideband alone": _WIDEBAND_ALONE.replace(labels={"mode": "fast"}),
    "The four bands alone": _DEFAULT.replace(labels={"voters": "bands"}),
}
_WITH_WORDS = Config(emit=("words", "cues"), quality="good")
_IN_TIME_SECONDS = 1.4
"""The page's picture is 1.5 s late, and the hand arrives 0.1 s before its sound."""
_PAIRS = [pair.split() for pair in ("P B", "T D", "K G", "F V", "TH DH", "S Z", "SH ZH", "CH JH")]
_COGNATES = {one: other for pair in _PAIRS for one, other in (pair, pair[::-1])}
"""They look alike on the lips, and differ only in voicing."""


def stream(model: Model, config: Config, take: Take) -> list[Event]:
    recognizer, starts = Recognizer(model, config=config), range(0, len(take.wave), BLOCK_SAMPLES)
    events = [event for start in starts for event in recognizer.feed(take.wave[start : start + BLOCK_SAMPLES])]
    return events + recognizer.finish()


def phones_right(model: Model, takes: Sequence[Take], streams: Sequence[list[Event]]) -> Matches:
    tally = Matches()
    for take, events in zip(takes, streams, strict=True):
        tally.add(take.phones(model), [event.phone for event in events if isinstance(event, Phone)])
    return tally


def voicing_errors(said: list[str], cues: Sequence[Cue]) -> int:
    glides = [cue.placement == "throat" and cue.phones[-1] in DIPHTHONGS for cue in cues]
    shown = [phone for cue, is_glide in zip(cues, glides, strict=True) if not is_glide for phone in cue.phones]
    edits = Levenshtein.editops(said, shown)
    return sum(e.tag == "replace" and _COGNATES.get(said[e.src_pos]) == shown[e.dest_pos] for e in edits)


def measure_words(model: Model, name: str, takes: Sequence[Take]) -> None:
    """Live, a cue that comes too late for the page counts as missed."""
    # The end of a recording would hurry its last cues.
    takes = [Take(np.pad(take.wave, (0, 3 * SAMPLE_RATE // 2)), take.row) for take in takes]
    systems = {"Phone voters alone": _DEFAULT, "`basic`": _WITH_WORDS.replace(quality="basic"), "`good`": _WITH_WORDS}
    if name == "read-clean":
        systems["`good`, `file`"] = _WITH_WORDS.replace(labels={"mode": "file"})
    said = [take.phones(model) for take in takes]
    cognates = sum(phone in _COGNATES for phones in said for phone in phones)
    for system, config in systems.items():
        tally, confused, started = Matches(), 0, time.process_time()
        for phones, events in zip(said, on_all_cores(partial(stream, model, config), takes), strict=True):
            limit = np.inf if config.labels.mode == "file" else _IN_TIME_SECONDS
            cues = [event for event in events if isinstance(event, Cue) and event.audio_time - event.start <= limit]
            tally.add(cues_of(phones), [(cue.handshape, cue.placement) for cue in cues])
            confused += voicing_errors(phones, cues)
        cost = (time.process_time() - started) / sum(take.seconds for take in takes)
        row(f"`{name}`, {len(takes)}: {tally.said} cues", system, tally, f"{confused / cognates:.1%}", f"{cost:.3f}")


def measure_systems(model: Model, takes: Sequence[Take]) -> None:
    table("", "Phones", "Cues", "From a cue's start to its event")
    for name, config in _SYSTEMS.items():
        streams, cues, delays = on_all_cores(partial(stream, model, config), takes), Matches(), []
        for take, events in zip(takes, streams, strict=True):
            shown = [event for event in events if isinstance(event, Cue)]
            cues.add(cues_of(take.phones(model)), [(cue.handshape, cue.placement) for cue in shown])
            delays += [cue.audio_time - cue.start for cue in shown]
        median, most = statistics.median(delays), np.percentile(delays, 95)
        row(name, phones_right(model, takes, streams), cues, f"{1000 * median:.0f} ms (95%: {1000 * most:.0f} ms)")


def measure_cost(model: Model, takes: Sequence[Take]) -> None:
    everything = _DEFAULT.replace(emit=["words", "labels", "cues"], quality="basic")
    configs = {
        "Words": Config(quality="basic"),
        "Words, labels and cues, `accurate`": everything,
        "Words, labels and cues, `fast`": everything.replace(labels={"mode": "fast"}),
        "Labels and cues alone, `fast`": _SYSTEMS["`fast`"],
    }
    table("", "CPU s per s")
    for name, config in configs.items():
        started = time.process_time()
        for take in takes:
            stream(model, config, take)
        row(name, f"{(time.process_time() - started) / sum(take.seconds for take in takes):.4f}")


def hiss(length: int, low: float, high: float) -> Array:
    spectrum = np.fft.rfft(np.random.default_rng(length).standard_normal(length))
    hertz = np.fft.rfftfreq(length, 1 / SAMPLE_RATE)
    return np.fft.irfft(spectrum * ((low <= hertz) & (hertz < high)), length)


def siren(length: int, low: float, high: float) -> Array:
    sweep = np.sin(2 * np.pi * 3 * np.arange(length) / SAMPLE_RATE)
    return np.sin(2 * np.pi * np.cumsum((low + high + (high - low) * sweep) / 2) / SAMPLE_RATE)


def measure_drowning(model: Model, takes: Sequence[Take]) -> None:
    bands, words = list(pairwise(label_model(model).manifest.edges)), sum(len(take.words) for take in takes)
    noises: dict[str, Callable[[int, float, float], Array]] = {"Steady hiss": hiss, "A siren": siren}
    table("In one band at 0 dB", "Phones, wideband alone", "Phones, default", "WER, no suppressor", "WER, default")
    for name, noise in noises.items():
        noisy = [take.with_noise(noise(len(take.wave), *bands[n % len(bands)]), 0) for n, take in enumerate(takes)]
        streams = (on_all_cores(partial(stream, model, config), noisy) for config in (_WIDEBAND_ALONE, _DEFAULT))
        configs = (Config(quality="basic", band_guard=on) for on in (False, True))
        errors = (word_errors(partial(Recognizer, model, config=config), noisy) for config in configs)
        row(name, *(phones_right(model, noisy, each) for each in streams), *(f"{n / words:.1%}" for n in errors))


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--only", choices=["words", "systems", "drowning", "cost"])
    parser.add_argument("--every", type=int, default=1, help="use only every Nth recording")
    parser.add_argument("--sets", nargs="+", default=["read-clean", "crowd", "talk"], help="for the words' vote")
    arguments = parser.parse_args()
    model, takes = Model.load(arguments.model), read_set(arguments.data, "read-clean", arguments.every)
    if arguments.only in (None, "words"):
        table("Set, recordings", "Words", "Cues", "Voicing errors", "CPU s per s")
        for name in arguments.sets:
            measure_words(model, name, read_set(arguments.data, name, arguments.every))
    for name, measure, every in (
        ("systems", measure_systems, 1),
        ("drowning", measure_drowning, 2),
        ("cost", measure_cost, 8),
    ):
        if arguments.only in (None, name):
            measure(model, takes[::every])


if __name__ == "__main__":
    main()
