"""The second pass as a stage: it has each utterance transcribed again, on a thread that no stream waits for."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import NamedTuple

from ...contracts.family import Family, Hints
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import Utterance
from ...errors import ModelError
from ...events import Event, Final, Revised
from ...hybrid.model import Model
from ...text.written import join_written
from ...util.cores import stand_back, usable_cores
from .wording import as_spoken, keeping, timed_words

_log = logging.getLogger(__name__)

_MARGIN_SECONDS = 0.3
_LOADING = threading.Lock()


class _Service(NamedTuple):
    family: Family
    thread: ThreadPoolExecutor


@lru_cache(2)
def _service(load: Callable[[str, int], Family], source: str, threads: int) -> _Service | None:
    """One for all streams. The model's own threads inherit the low priority of the one that loads it."""
    thread = ThreadPoolExecutor(1, "second-pass", stand_back)
    try:
        return _Service(thread.submit(load, source, threads or usable_cores()).result(), thread)
    except ModelError as error:
        _log.warning("There is no second pass, so the first one's results stand. %s", error)
        return None


def _unchanged(final: Final, reason: str) -> Revised:
    return Revised(final.utterance, final.text, final.words, reason)


class _Awaited(NamedTuple):
    final: Final
    deadline: float
    result: Future[Revised]


class Reviser(Stage):
    """Every final gets one `revised`, in order."""

    def __init__(self, stream: StreamState, model: Model, load: Callable[[str, int], Family]) -> None:
        super().__init__(stream)
        self._model, self._config = model, stream.config.second_pass
        with _LOADING:
            self._service = _service(load, self._config.model, self._config.threads)
        self._stretches: deque[tuple[Timeline, Hints] | str] = deque()
        """For each utterance whose final is still to come, what to transcribe, or why not."""
        self._awaited: deque[_Awaited] = deque()

    def begin(self) -> None:
        self._taken_until = 0.0

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        if not (words := utterance.result.words) or utterance.is_constrained or not self._service:
            self._stretches.append(
                "no_words" if not words else "constrained" if utterance.is_constrained else "missing"
            )
            return utterance
        start = max(min(utterance.start, words[0].start) - _MARGIN_SECONDS, min(self._taken_until, words[0].start))
        start, end, self._taken_until = timeline.on_frame(start), words[-1].end + _MARGIN_SECONDS, words[-1].end
        stretch = Timeline.of(start, timeline.audio(start, end), timeline.strength(start, end), words)
        self._stretches.append((stretch, Hints(self._model.manifest.languages, vocabulary=utterance.vocabulary)))
        return utterance

    def follow(self, events: Sequence[Event], is_last: bool) -> list[Event]:
        for final in (event for event in events if isinstance(event, Final)):
            deadline, result = time.monotonic() + self._config.patience, Future[Revised]()
            if isinstance(stretch := self._stretches.popleft(), str):
                result.set_result(_unchanged(final, stretch))
            elif self._service:
                result = self._service.thread.submit(self._revise, self._service.family, final, *stretch, deadline)
            self._awaited.append(_Awaited(final, deadline, result))
        return self.late_events()

    def late_events(self, may_wait: bool = False, must_finish: bool = False) -> list[Event]:
        events: list[Event] = []
        while self._awaited:
            final, deadline, result = self._awaited[0]
            if may_wait:
                wait([result], max(deadline - time.monotonic(), 0))
            elif not must_finish and not result.done() and time.monotonic() < deadline:
                break
            self._awaited.popleft()
            events.append(_unchanged(final, "late") if result.cancel() or not result.done() else result.result())
        return events

    def _revise(self, family: Family, final: Final, audio: Timeline, hints: Hints, deadline: float) -> Revised:
        if time.monotonic() > deadline:
            return _unchanged(final, "late")
        model, own_words = self._model, set(hints.vocabulary.own_words() if hints.vocabulary else ())
        try:
            found = family.transcribe(audio, hints).words
        except (MemoryError, RuntimeError, ValueError) as error:
            _log.warning("The second pass failed with %s.", type(error).__name__)
            return _unchanged(final, "missing")
        text = join_written(word.word if word.written is None else word.written for word in found)
        if not (words := timed_words(model, text, audio.audio(audio.start, audio.end), audio.start, final.words)):
            return _unchanged(final, "implausible")
        words = keeping(own_words, model, final.words, words if self._config.punctuate else as_spoken(model, words))
        return Revised(final.utterance, " ".join(word.word for word in words), tuple(words), None)
