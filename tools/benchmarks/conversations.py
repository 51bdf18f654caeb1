"""Recordings of several speakers, who said which word in them, and a cache of what the recognizers made of them."""

import json
import pickle
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from streamrec import Config, Model
from streamrec.audio.files import read_mono
from streamrec.contracts.stage import Stage
from streamrec.contracts.timeline import FRAME_SAMPLES, Timeline
from streamrec.contracts.utterance import DecodedWord, Hypothesis, Utterance
from streamrec.engine.assembly import open_stream
from streamrec.frontend.filterbank import SAMPLE_RATE
from streamrec.stages.speakers.segments import without_silence
from streamrec.text.spoken import spoken_words
from streamrec.util.arrays import Array, Floats


class Conversation(NamedTuple):
    name: str
    wave: Floats
    segments: Sequence[tuple[float, float, str]] = ()
    turns: Sequence[tuple[str, str]] = ()
    """Each with its speaker and text, where there are no times."""


class Decoded(NamedTuple):
    samples: Floats
    speech: Array
    calls: list[tuple[float, Any]]
    """What a stage was given, and when: hypotheses and utterances."""
    segments: Sequence[tuple[float, float, str]]
    turns: Sequence[tuple[str, str]]

    @property
    def utterances(self) -> list[Utterance]:
        return [each for _, each in self.calls if isinstance(each, Utterance)]

    def speakers(self, words: Sequence[DecodedWord]) -> list[list[str]]:
        """Who spoke at each word. By a transcript, only words that match it are known."""
        if self.segments:
            middles = [(word.start + word.end) / 2 for word in words]
            return [sorted({who for start, end, who in self.segments if start <= time < end}) for time in middles]
        said = [(word, who) for who, text in self.turns for word in spoken_words(re.sub(r"\bOK\b", "okay", text))]
        texts, heard = [word for word, _ in said], [word.word for word in words]
        # The audio may be only the start of what is transcribed.
        length = min(range(len(texts), 0, -10), key=lambda length: Levenshtein.distance(texts[:length], heard))
        found: list[list[str]] = [[] for _ in words]
        for match in Levenshtein.opcodes(texts[:length], heard).as_matching_blocks():
            found[match.b : match.b + match.size] = [[who] for _, who in said[match.a : match.a + match.size]]
        return found


def rows(folder: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (folder / "manifest.jsonl").read_text().splitlines()]


def by_speaker(folder: Path) -> dict[str, list[Path]]:
    files = defaultdict(list)
    for row in rows(folder):
        files[row["speaker"]].append(folder / row["audio_filepath"])
    return dict(sorted(files.items()))


def recorded(folder: Path, seconds: float | None = None) -> Iterator[Conversation]:
    """A transcript is in the manifest, or else beside the audio as NAME.txt, with `D:` and `P:` before each turn."""
    for row in rows(folder):
        path, turns = folder / row["audio_filepath"], [(turn["speaker"], turn["text"]) for turn in row.get("turns", ())]
        if path.with_suffix(".txt").exists():
            turns = re.findall(r"\b([DP]): (.*)", path.with_suffix(".txt").read_text(errors="replace"))
        yield Conversation(path.stem, read_mono(path, end=seconds), row.get("segments", ()), turns)


def simulated(name: str, files: dict[str, list[Path]], turns: int, longest: float = 6.0) -> Conversation:
    """The speakers' short sentences in a random order, without their own silence, and 0.1 to 0.8 s apart."""
    random, time, last = np.random.default_rng(0), 0.0, None
    pieces, segments = list[Array](), list[tuple[float, float, str]]()
    waves = {who: (w for w in map(trimmed, paths) if len(w) <= longest * SAMPLE_RATE) for who, paths in files.items()}
    while len(segments) < turns and waves:
        last = str(random.choice([who for who in waves if who != last] or list(waves)))
        if (wave := next(waves[last], None)) is None:
            del waves[last]
            continue
        gap = 1e-4 * random.standard_normal(round(random.uniform(0.1, 0.8) * SAMPLE_RATE))
        pieces += [wave, gap]
        segments.append((time, time + len(wave) / SAMPLE_RATE, last))
        time += (len(wave) + len(gap)) / SAMPLE_RATE
    return Conversation(name, np.concatenate(pieces, dtype=np.float32), segments)


def _is_loud(wave: Floats, ratio: float) -> Array:
    power = (wave[: len(wave) // FRAME_SAMPLES * FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES) ** 2).mean(axis=1)
    return np.asarray(power > np.quantile(power, 0.95) / ratio)


def trimmed(path: Path) -> Floats:
    loud = np.flatnonzero(_is_loud(wave := read_mono(path), 300))
    return wave[max(loud[0] - 3, 0) * FRAME_SAMPLES : (loud[-1] + 4) * FRAME_SAMPLES]


def speech_in(path: Path) -> Floats:
    return without_silence(wave := trimmed(path), _is_loud(wave, 1000))


def enrolments(files: dict[str, list[Path]], pieces: int = 1) -> tuple[dict[str, list[Floats]], ...]:
    """Each speaker's first 20 s in pieces, and as commands the first 2 s of up to 16 of their other recordings."""
    enrolled, commands = {}, {}
    for who, paths in files.items():
        waves, rest = [np.zeros(0, np.float32)], list(paths)
        while sum(map(len, waves)) < 20 * SAMPLE_RATE:
            waves.append(trimmed(rest.pop(0)))
        enrolled[who] = np.array_split(np.concatenate(waves)[: 20 * SAMPLE_RATE], pieces)
        commands[who] = [trimmed(path)[: 2 * SAMPLE_RATE] for path in rest[:: -(-len(rest) // 16)]]
    return enrolled, commands


class Recorder(Stage):
    last: "Recorder"

    def begin(self) -> None:
        Recorder.last, self.calls = self, list[tuple[float, Any]]()
        self.stream.timeline.holds[self] = 0.0

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis:
        self.calls.append((self.stream.timeline.end, hypothesis))
        return hypothesis

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        self.calls.append((timeline.end, utterance._replace(vocabulary=None, events=())))  # type: ignore[arg-type]
        return utterance


def decode(conversation: Conversation, cache: Path, is_live: bool, quality: str = "good") -> Decoded:
    """Each recording is decoded once."""
    path = cache / f"{conversation.name}-{quality}-{'live' if is_live else 'file'}.pickle"
    if not path.exists():
        config = Config().replace(quality=quality, stages=[f"{__name__}:Recorder"], style={"mode": "off"})
        stream = open_stream(Model.load(), config=config, is_recording=not is_live)
        stream.feed(conversation.wave)
        stream.finish()
        heard = Recorder.last.stream.timeline
        whole = heard.audio(0, heard.end), heard.speech(0, heard.end), Recorder.last.calls
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps((*whole, conversation.segments, conversation.turns)))
    return Decoded(*pickle.loads(path.read_bytes()))
