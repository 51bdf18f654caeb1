"""Measures a recognizer's errors, delays and speed on recordings with transcripts."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Prefix

from ..engine.stream import Stream
from ..errors import StreamrecError
from ..events import Event, Final, Partial, Revised
from ..frontend.filterbank import SAMPLE_RATE
from ..hybrid.acoustic.pipeline import score_recording
from ..hybrid.alignment import AlignedWord, align_scores
from ..hybrid.model import Model
from ..recognizer import Recognizer
from ..text.writing import EnglishWriting, Writing
from ..util.arrays import Floats
from .scoring import ErrorRates, compare

BLOCK_SAMPLES = SAMPLE_RATE // 10
_TAIL_SECONDS = 2
"""Silence that follows a recording while its final is awaited, as it would on a live microphone."""


class Shown(NamedTuple):
    """A partial or a final, in a form that other recognizers' results can take too."""

    audio_time: float
    words: list[tuple[str, float, float]]
    is_final: bool


@dataclass(frozen=True)
class Run:
    shown: list[Shown]
    seconds: float
    cpu_seconds: float
    writing: Writing = field(default_factory=EnglishWriting)
    revised: list[tuple[str, float, float]] | None = None

    @property
    def timed_words(self) -> list[tuple[str, float, float]]:
        return self.revised or [word for shown in self.shown if shown.is_final for word in shown.words]

    @property
    def words(self) -> list[str]:
        return self.writing.words(" ".join(word for word, _, _ in self.timed_words))


def run_stream(recognizer: Recognizer | Stream, wave: Floats) -> Run:
    """Feed 100 ms blocks. The CPU time is that of the recording, without the silence after it."""
    padded = np.pad(wave, (0, _TAIL_SECONDS * SAMPLE_RATE))
    events, started, cpu_seconds, is_speaking = list[Event](), time.process_time(), 0.0, False
    for start in range(0, len(padded), BLOCK_SAMPLES):
        if start > len(wave) + SAMPLE_RATE // 2 and not is_speaking:
            break
        for event in recognizer.feed(padded[start : start + BLOCK_SAMPLES]):
            events.append(event)
            is_speaking = is_speaking if isinstance(event, Revised) else not isinstance(event, Final)
        if start < len(wave):
            cpu_seconds = time.process_time() - started
    events += recognizer.finish() + recognizer.revisions()
    revised = [(w.word, w.start, w.end) for event in events if isinstance(event, Revised) for w in event.words]
    shown = [
        Shown(event.audio_time, [(word.word, word.start, word.end) for word in event.words], isinstance(event, Final))
        for event in events
        if isinstance(event, Partial | Final)
    ]
    model = recognizer.model if isinstance(recognizer, Stream) else recognizer._model
    return Run(shown, len(wave) / SAMPLE_RATE, cpu_seconds, model.writing, revised)


def reference_times(model: Model, wave: Floats, words: Sequence[str]) -> list[AlignedWord]:
    """Word times from a forced alignment; none when that fails, which leaves the recording out of the delays."""
    try:
        return align_scores(model, words, [score_recording(model.network, wave)]) if words else []
    except StreamrecError:
        return []


@dataclass
class Tally:
    clips: int = 0
    clips_with_words: int = 0
    rates: ErrorRates = field(default_factory=ErrorRates)
    edits: int = 0
    needed_edits: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    word_delays: list[float] = field(default_factory=list)
    final_delays: list[float] = field(default_factory=list)

    def add(self, reference: Sequence[str], times: Sequence[AlignedWord], run: Run) -> None:
        _, matches = compare(reference, run.words)
        self.clips += 1
        self.clips_with_words += bool(run.words)
        self.rates.add(reference, run.words)
        self.seconds += run.seconds
        self.cpu_seconds += run.cpu_seconds
        self._count_edits(run.shown)
        if times:
            self._note_delays([times[index] for index, _ in matches], times[-1].end, run.shown)

    def _count_edits(self, all_shown: Sequence[Shown]) -> None:
        before: list[str] = []
        for shown in all_shown:
            now = [word for word, _, _ in shown.words]
            same = Prefix.similarity(before, now)
            self.edits += len(before) + len(now) - 2 * same
            self.needed_edits += len(now) * shown.is_final
            before = [] if shown.is_final else now

    def _note_delays(self, recognized: Sequence[AlignedWord], speech_end: float, all_shown: Sequence[Shown]) -> None:
        for said in recognized:
            for shown in all_shown:
                if any(word == said.word and start < said.end and end > said.start for word, start, end in shown.words):
                    self.word_delays.append(shown.audio_time - said.end)
                    break
        finals = [shown.audio_time for shown in all_shown if shown.is_final and shown.words]
        if finals:
            self.final_delays.append(finals[-1] - speech_end)

    def figures(self) -> dict[str, float | None]:
        def ratio(part: float, whole: float) -> float | None:
            return round(part / whole, 4) if whole else None

        def median(delays: list[float]) -> float | None:
            return round(statistics.median(delays), 3) if delays else None

        return {
            "clips": self.clips,
            "clips_with_words": self.clips_with_words,
            "seconds": round(self.seconds, 1),
            "words": self.rates.words,
            "wer": ratio(self.rates.word_errors, self.rates.words),
            "ler": ratio(self.rates.letter_errors, self.rates.letters),
            "word_delay": median(self.word_delays),
            "final_delay": median(self.final_delays),
            "needless_edits": ratio(self.edits - self.needed_edits, self.edits),
            "cpu_per_second": ratio(self.cpu_seconds, self.seconds),
        }
