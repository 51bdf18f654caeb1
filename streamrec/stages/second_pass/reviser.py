"""Keeps a stream's recent audio, and has its finals heard again on a thread that no stream waits for."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...config import MAX_UTTERANCE_SECONDS, SecondPassConfig
from ...errors import ModelError
from ...events import Event, Final, Revised, SpeechStart
from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.model import Model
from ...util.arrays import Floats
from ...util.cores import stand_back, usable_cores
from .whisper import LONGEST_SECONDS, Transcriber, load_transcriber
from .wording import as_spoken, keeping, pieces, timed_words

_log = logging.getLogger(__name__)

_MARGIN_SECONDS = 0.3
_KEPT_SAMPLES = (MAX_UTTERANCE_SECONDS + 2) * SAMPLE_RATE
_LOADING = threading.Lock()


class _Service(NamedTuple):
    whisper: Transcriber
    thread: ThreadPoolExecutor


@lru_cache(2)
def _service(source: str, threads: int) -> _Service | None:
    """One for all streams. The model's own threads inherit the low priority of the one that loads it."""
    thread = ThreadPoolExecutor(1, "second-pass", stand_back)
    try:
        return _Service(thread.submit(load_transcriber, source, threads or usable_cores()).result(), thread)
    except ModelError as error:
        _log.warning("There is no second pass, so the first one's results stand. %s", error)
        return None


def _unchanged(final: Final, reason: str) -> Revised:
    return Revised(final.utterance, final.text, final.words, reason)


class _Awaited(NamedTuple):
    final: Final
    deadline: float
    result: Future[Revised]


class Reviser:
    """Every final gets one `revised`, in order."""

    def __init__(self, model: Model, config: SecondPassConfig) -> None:
        self._model, self._config = model, config
        with _LOADING:
            self._service = _service(config.model, config.threads)
        self._awaited: deque[_Awaited] = deque()
        self.begin(0.0)

    def begin(self, time: float) -> None:
        """The next samples start at this time."""
        self._blocks: deque[Floats] = deque()
        self._kept, self._origin, self._onset, self._taken_until = 0, time, time, time

    def hear(self, samples: Floats) -> None:
        self._blocks.append(samples)
        self._kept += len(samples)
        while self._kept > _KEPT_SAMPLES:
            dropped = len(self._blocks.popleft())
            self._kept, self._origin = self._kept - dropped, self._origin + dropped / SAMPLE_RATE

    def follow(self, events: Sequence[Event], is_constrained: bool, own_words: Callable[[], Iterable[str]]) -> None:
        """`is_constrained` when a grammar or a repair has ruled out answers, which the large model cannot."""
        for event in events:
            if isinstance(event, SpeechStart):
                self._onset = event.time
            elif isinstance(event, Final):
                deadline, result = time.monotonic() + self._config.patience, Future[Revised]()
                if self._service and event.words and not is_constrained:
                    arguments = self._service.whisper, event, *self._audio_of(event), set(own_words()), deadline
                    result = self._service.thread.submit(self._revise, *arguments)
                else:
                    reason = "no_words" if not event.words else "constrained" if is_constrained else "missing"
                    result.set_result(_unchanged(event, reason))
                self._awaited.append(_Awaited(event, deadline, result))

    def ready(self, may_wait: bool = False) -> list[Event]:
        events: list[Event] = []
        while self._awaited:
            _, deadline, result = self._awaited[0]
            if may_wait:
                wait([result], max(deadline - time.monotonic(), 0))
            elif not result.done() and time.monotonic() < deadline:
                break
            events.append(self._next())
        return events

    def give_up(self) -> list[Event]:
        return [self._next() for _ in range(len(self._awaited))]

    def _next(self) -> Revised:
        final, _, result = self._awaited.popleft()
        return _unchanged(final, "late") if result.cancel() or not result.done() else result.result()

    def _audio_of(self, final: Final) -> tuple[Floats, float]:
        begins = final.words[0].start
        start = max(min(self._onset, begins) - _MARGIN_SECONDS, min(self._taken_until, begins), self._origin)
        self._taken_until = final.words[-1].end
        first, end = (round((at - self._origin) * SAMPLE_RATE) for at in (start, self._taken_until + _MARGIN_SECONDS))
        return np.concatenate(self._blocks)[first:end].copy(), start

    def _revise(
        self,
        whisper: Transcriber,
        final: Final,
        wave: Floats,
        start: float,
        own_words: Collection[str],
        deadline: float,
    ) -> Revised:
        if time.monotonic() > deadline:
            return _unchanged(final, "late")
        model, spans = self._model, pieces(final.words, start, start + len(wave) / SAMPLE_RATE, LONGEST_SECONDS - 1)
        parts = (wave[round((a - start) * SAMPLE_RATE) : round((b - start) * SAMPLE_RATE)] for a, b in spans)
        try:
            text = " ".join(whisper.transcribe(part, model.manifest.languages) for part in parts)
        except (MemoryError, RuntimeError, ValueError) as error:
            _log.warning("The second pass failed with %s.", type(error).__name__)
            return _unchanged(final, "missing")
        if not (words := timed_words(model, text, wave, start, final.words)):
            return _unchanged(final, "implausible")
        words = keeping(own_words, model, final.words, words if self._config.punctuate else as_spoken(model, words))
        return Revised(final.utterance, " ".join(word.word for word in words), tuple(words), None)
