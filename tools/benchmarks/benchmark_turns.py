"""Turn detection: how many pauses inside a turn end it, against the wait after a finished one."""

import itertools
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from sets import Take, options, read_manifest, read_set, row, share, table
from streamrec import Config, Model
from streamrec.engine.assembly import open_stream
from streamrec.events import Event, Final, Interruption, SpeechStart, Turn
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.stages.turns.evidence import logit
from streamrec.stages.turns.stage import PAUSE_SECONDS
from streamrec.stages.turns.voice import TURNS, VoiceModel
from streamrec.util.arrays import Floats

_SHORTEST_PAUSE, _GRACE, _PADDING = 0.25, 0.16, 3
Point = tuple[float, float]
"""The mean wait, and the share of inner pauses that end the turn."""


def padded(take: Take) -> Floats:
    """With more of its last pause's sound."""
    pause = take.wave[round((take.row["pauses"][-1][0] + 0.3) * SAMPLE_RATE) :]
    return np.concatenate([take.wave, np.resize(pause, _PADDING * SAMPLE_RATE)])


def heard(model: Model, wave: Floats, is_recording: bool = False, **settings: Any) -> list[Event]:
    stream = open_stream(model, config=Config().replace(**settings), is_recording=is_recording)
    blocks = np.split(wave, range(320, len(wave), 320))
    return [event for block in blocks for event in stream.feed(block)] + stream.finish()


def holds(take: Take) -> list[tuple[float, float]]:
    return [(a, b) for a, b, kind in take.row["pauses"] if kind == "hold" and b - a >= _SHORTEST_PAUSE - 1e-6]


def detect(model: Model, takes: Sequence[Take], name: str, **settings: Any) -> Point:
    """With no turns among the settings' events, each final ends the turn."""
    cuts, waits, leads, chances, started = list[bool](), list[float](), list[float](), [], time.process_time()
    for take in takes:
        events, end = heard(model, wave := padded(take), **settings), take.row["pauses"][-1][0]
        turns = [event for event in events if isinstance(event, Turn)]
        ends: list[Event] = [each for each in turns if each.state == "ended"]
        ends = ends if "emit" in settings else [each for each in events if isinstance(each, Final) and each.words]
        cuts += [any(a <= each.audio_time <= b + _GRACE for each in ends) for a, b in holds(take)]
        waits.append(next((each.audio_time for each in ends if each.audio_time > end), len(wave) / SAMPLE_RATE) - end)
        likely = [each for each in turns if each.state == "likely"]
        leads.append(next((each.audio_time - end for each in likely if each.audio_time > end), np.inf))
        chances += [(each.probability, each.audio_time > end) for each in turns if each.state in ("likely", "ended")]
    cpu = (time.process_time() - started) / sum(take.seconds + _PADDING for take in takes)
    bins = [[each for each in chances if low <= each[0] < high] for low, high in ((0, 0.6), (0.6, 0.85), (0.85, 1.1))]
    calibration = ", ".join("{:.0%}: {:.0%}".format(*np.mean(own, axis=0)) for own in bins if own)
    timely = share(lead <= 0.4 for lead in leads) if chances else ""
    row(name, share(cuts), f"{np.median(waits):.2f} s", f"{np.mean(waits):.2f} s", timely, calibration, f"{cpu:.3f}")
    return float(np.mean(waits)), float(np.mean(cuts))


def baselines(takes: Sequence[Take]) -> dict[str, list[Point]]:
    """Both are told exactly where each pause begins and ends, and take no time to know it."""
    voice = VoiceModel(TURNS.path(next(iter(TURNS.files))), seconds=8)

    def doubt(take: Take, start: float) -> float:
        return -logit(voice.probability(take.wave[: round((start + 0.2) * SAMPLE_RATE)]))

    lengths = np.array([b - a for take in takes for a, b in holds(take)])
    inner = np.array([doubt(take, a) for take in takes for a, _ in holds(take)])
    last = np.array([doubt(take, take.row["pauses"][-1][0]) for take in takes])

    def point(base: float, weight: float) -> Point:
        waits = [np.clip(base + weight * doubts, 0.2, 4) for doubts in (last, inner)]
        return float(waits[0].mean()), float(np.mean(waits[1] < lengths))

    weights = {"Silence alone": 0.0, "Smart Turn alone": 0.4 * PAUSE_SECONDS}
    return {name: [point(base, weight) for base in np.arange(0.2, 3, 0.05)] for name, weight in weights.items()}


def plot(curves: dict[str, list[Point]], points: dict[str, Point], file: Path) -> None:
    from matplotlib.figure import Figure

    axes = (figure := Figure(figsize=(6, 3.6), layout="tight")).subplots()
    for name, curve in curves.items():
        axes.plot(*(np.array(curve) * (1, 100)).T, label=name)
    for name, (wait, cut) in points.items():
        axes.plot(wait, 100 * cut, "ko")
        axes.annotate(name, (wait, 100 * cut), (5, 4), textcoords="offset points", fontsize=8)
    axes.set(xlabel="Mean wait after a finished turn (s)", ylabel="Inner pauses that end the turn (%)")
    axes.set(xlim=(0.3, 2.2), ylim=(0, 70))
    axes.legend()
    figure.savefig(file, dpi=110)


def overlaps(model: Model, name: str, takes: Sequence[Take]) -> None:
    """Each is said over a prompt, at a level that passes the gate."""
    verdicts: list[tuple[str, float]] = []
    for take in takes:
        stream = open_stream(model, config=Config(quality="good", emit=("words", "turns")))
        stream.set_playback(True)
        wave = np.pad(take.wave[: 3 * SAMPLE_RATE] * (0.5 / np.abs(take.wave).max()), SAMPLE_RATE // 2)
        events = [event for block in np.split(wave, range(320, len(wave), 320)) for event in stream.feed(block)]
        starts = [event.time for event in events if isinstance(event, SpeechStart)]
        told = [e for e in events if isinstance(e, Interruption) or (isinstance(e, Turn) and e.state == "backchannel")]
        delay = min(told[0].audio_time - time for time in starts if time < told[0].audio_time) if told else np.inf
        verdicts.append((told[-1].type if told else "", delay))
    shares = (share(kind == wanted for kind, _ in verdicts) for wanted in ("turn", "interruption"))
    row(f"{name} ({len(takes)})", *shares, share(delay <= 0.601 for _, delay in verdicts))


def marks(text: str) -> list[tuple[str, str]]:
    """Each word, and whether a stop, a comma or nothing follows it."""
    found = re.findall(r"([\w'-]+)([^\w'-]*)", text.lower().replace("okay", "ok"))
    return [(word, "." if re.search(r"[.?!]", after) else "," if "," in after else "") for word, after in found]


def stop_errors(said: str, written: str) -> np.ndarray[Any, Any]:
    """Stops where the transcript has no mark, its stops with no mark, and its stops, after words that are right."""
    ours, theirs = marks(written), marks(said)
    blocks = Levenshtein.editops([word for word, _ in theirs], [word for word, _ in ours]).as_matching_blocks()
    pairs = [(theirs[b.a + n][1], ours[b.b + n][1]) for b in blocks for n in range(b.size)]
    return np.array([pairs.count(("", ".")), pairs.count((".", "")), sum(own == "." for own, _ in pairs)])


def sentences(model: Model, takes: Sequence[Take]) -> None:
    table("Text of", "False stops in 100 sentences", "Missed stops", "CPU s per s")
    ways: dict[str, dict[str, Any]] = {"Finals, live": {}, "Turns, live": {"emit": ["turns"]}}
    for name, settings in (ways | {"The file": {"is_recording": True}}).items():
        counts, started = np.zeros(3), time.process_time()
        for take in takes:
            events = heard(model, take.wave, quality="good", **settings)
            own = [e for e in events if isinstance(e, Final) or (isinstance(e, Turn) and e.state == "ended")]
            counts += stop_errors(take.row["text"], " ".join(event.written for event in own))
        cpu = (time.process_time() - started) / sum(take.seconds for take in takes)
        row(name, *(f"{100 * count / counts[2]:.1f}" for count in counts[:2]), f"{cpu:.3f}")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--calls", type=Path, help="a manifest of callers' turns, each with its `pauses`")
    parser.add_argument("--plot", type=Path, help="where to draw the cut-offs against the wait")
    parser.add_argument("--talks", type=int, default=5, help="how many recordings of `talk` to punctuate")
    parser.add_argument("--backchannels", type=Path, help="a manifest of them")
    arguments = parser.parse_args()
    model = Model.load(arguments.model)
    TURNS.get()
    if arguments.calls:
        takes = read_manifest(arguments.calls)
        table("", "Cut off", "Median wait", "Mean wait", "`likely` in 0.4 s", "Probability: right", "CPU s per s")
        points = {"finals": detect(model, takes, "Finals alone", quality="good")}
        for quality, eagerness in [*itertools.product(["good"], ("high", "medium", "low")), ("basic", "medium")]:
            name = eagerness if quality == "good" else f"{eagerness}, {quality}"
            points[name] = detect(model, takes, name, quality=quality, emit=["turns"], eagerness=eagerness)
        curves = baselines(takes)
        table("Cut off, at the mean wait of", *points)
        for name, curve in curves.items():
            row(name, *(f"{np.interp(wait, *np.array(curve).T):.1%}" for wait, _ in points.values()))
        if arguments.plot:
            plot(curves, points, arguments.plot)
    if arguments.backchannels:
        table("Over a prompt", "Backchannel", "Interruption", "Told within 0.6 s")
        overlaps(model, "Backchannels", read_manifest(arguments.backchannels))
        for name, every in ("commands", 12), ("crowd", 4):
            overlaps(model, f"`{name}`", read_set(arguments.data, name, every))
    if arguments.talks:
        sentences(model, read_set(arguments.data, "talk")[: arguments.talks])


if __name__ == "__main__":
    main()
