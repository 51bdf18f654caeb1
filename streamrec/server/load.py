"""Admission control: what each kind of stream has cost lately, and whether one more fits."""

import math
import threading
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from ..engine.setup import Setup
from ..errors import StreamrecError
from ..protocol import messages
from ..text.writing import speaks
from ..whisper.quality import quality_of

HEAVY_COST = 0.1
"""A cost is CPU seconds for a second of audio. Streams from this cost up are scheduled apart from the light ones."""

_LIGHT_COST, _WIDE_COST = 0.02, 0.2
_WHISPER_COSTS = {"good": 0.2, "best": 0.65}
_WIDE_SAMPLES_PER_SECOND = 500_000
_MEMORY_SECONDS, _GUESS_SECONDS = 300.0, 10.0
_LATE_SECONDS, _LATENESS_MEMORY_SECONDS = 0.15, 2.0
_CONTENTION, _FULL_CONTENTION_LOAD, _LOAD_MEMORY_SECONDS = 2.0, 0.7, 2.0
"""Among many light streams, which share the caches and the GIL, audio costs about twice what it does alone."""


class Kind(NamedTuple):
    """Streams that cost about the same. Each kind is measured apart from the others."""

    name: str
    guessed_cost: float
    """Used until the kind has been measured."""
    is_recording: bool = False
    """Nobody waits for its partials. It gets what the live streams leave, so it needs no room and takes none."""

    @property
    def is_heavy(self) -> bool:
        return self.guessed_cost >= HEAVY_COST


def kind_of(request: messages.Open, setup: Setup) -> Kind:
    return _live_kind(request, setup)._replace(is_recording=request.recording)


def _live_kind(request: messages.Open, setup: Setup) -> Kind:
    model = (request.model or setup.model.manifest.name).lower()
    if quality := _whisper_quality(request, setup):
        return Kind(quality, _WHISPER_COSTS[quality])
    if request.sample_rate * request.channels > _WIDE_SAMPLES_PER_SECOND:
        return Kind(f"{model}, wide", _WIDE_COST)  # Mixing its channels down costs more than recognizing them.
    return Kind(model, _LIGHT_COST)


def _whisper_quality(request: messages.Open, setup: Setup) -> str | None:
    """Whisper hears only dictation."""
    try:
        own = setup.choosing(request.model).with_quality(request.quality, request.language)
    except StreamrecError:  # Opening the stream says why.
        return None
    is_dictation = request.grammar is None and request.phrases is None and own.grammar is None
    quality = quality_of(own.config.replace(profile=request.profile), own.model._is_custom)
    return (
        quality
        if is_dictation and quality != "basic" and own.config.replace(emit=request.emit or None).needs_words
        else None
    )


def lightened(request: messages.Open, setup: Setup) -> messages.Open | None:
    """The same with the quality `basic`, if the client and the daemon have left the choice open."""
    if not _whisper_quality(request, setup):
        return None
    own = setup.choosing(request.model).with_quality(request.quality, request.language)
    is_open = (request.quality or own.config.quality) == "auto" and speaks(
        own.model.manifest.languages, own.config.language
    )
    translates = own.config.translate if request.translate is None else request.translate
    return msgspec.structs.replace(request, quality="basic") if is_open and not translates else None


class Cost:
    """A moving average of CPU seconds for a second of audio, over about the last `memory` seconds of audio."""

    def __init__(self, guess: float, guess_seconds: float = _GUESS_SECONDS, memory: float = _MEMORY_SECONDS) -> None:
        self._cpu_seconds, self._audio_seconds, self._memory = guess * guess_seconds, guess_seconds, memory

    @property
    def value(self) -> float:
        return self._cpu_seconds / self._audio_seconds

    def add(self, cpu_seconds: float, audio_seconds: float) -> None:
        kept = max(1 - audio_seconds / self._memory, 0)
        self._cpu_seconds = self._cpu_seconds * kept + cpu_seconds
        self._audio_seconds = self._audio_seconds * kept + audio_seconds


class _Lateness:
    """A moving average of how long live audio waits."""

    def __init__(self) -> None:
        self._seconds = self._updated = 0.0

    def add(self, seconds: float, now: float) -> None:
        self._seconds, self._updated = self._seconds + (seconds - self._seconds) * 0.01, now

    def is_high(self, now: float) -> bool:
        return self._seconds > _LATE_SECONDS and now - self._updated < _LATENESS_MEMORY_SECONDS


class Load:
    """Safe from any thread."""

    def __init__(self, cores: int) -> None:
        self._cores, self._lock = cores, threading.Lock()
        self.overall = Cost(_LIGHT_COST)
        self._contended: dict[Kind, Cost] = {}
        self._light_lateness, self._heavy_lateness = _Lateness(), _Lateness()
        self._last_live = self._live_load = 0.0

    def expected_cost(self, kind: Kind) -> float:
        """Of one stream on a full daemon."""
        return (self._contended.get(kind) or self._guess(kind)).value

    def has_room(self, busy: Iterable[Kind], new: Kind, max_load: float, now: float) -> bool:
        """Costs predict an overload. Lateness also detects other programs on the same cores."""
        counts = Counter(kind for kind in busy if not kind.is_recording)
        if not max_load or new.is_recording or counts.total() < (1 if new.is_heavy else 2 * self._cores):
            return True
        counts[new] += 1
        # Heavy streams yield to light ones, so their lateness says nothing about the room for a light one.
        is_late = self._light_lateness.is_high(now) or (new.is_heavy and self._heavy_lateness.is_high(now))
        cost = sum(count * self.expected_cost(kind) for kind, count in counts.items())
        return not is_late and cost <= max_load * self._cores

    def note(self, kind: Kind, cpu_seconds: float, audio_seconds: float, live_since: float | None, now: float) -> None:
        """`live_since` is when a live stream's audio became ready to run; None for bulk audio."""
        with self._lock:
            load = self._live_load * math.exp(min(self._last_live - now, 0) / _LOAD_MEMORY_SECONDS)
            contention_to_come = 1 + (self._contention(kind) - 1) * max(1 - load / _FULL_CONTENTION_LOAD, 0)
            if kind not in self._contended:
                self._contended[kind] = self._guess(kind)
            self._contended[kind].add(contention_to_come * cpu_seconds, audio_seconds)
            self.overall.add(cpu_seconds, audio_seconds)
            if live_since is not None:
                self._last_live, self._live_load = now, load + cpu_seconds / (_LOAD_MEMORY_SECONDS * self._cores)
                # Only the wait counts: a heavy step is not late for being long.
                lateness = self._heavy_lateness if kind.is_heavy else self._light_lateness
                lateness.add(now - live_since - cpu_seconds, now)

    @staticmethod
    def _contention(kind: Kind) -> float:
        """A heavy stream spends its time in kernels that release the GIL."""
        return 1.0 if kind.is_heavy else _CONTENTION

    def _guess(self, kind: Kind) -> Cost:
        return Cost(self._contention(kind) * kind.guessed_cost)
