"""What the daemon counts, for Prometheus. No metric contains recognized text."""

from collections.abc import Callable, Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ..events import Event, Status, Turn

_DELAYS = 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 5
_TURN_WAITS = 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 2, 3, 5


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.opened = self._counter("streams_opened", "Client streams that were opened")
        self.finals = self._counter("finals", "Utterances that ended", "result")
        self.errors = self._counter("errors", "Refused requests and error events", "code")
        audio = self._counter("audio_seconds", "Audio that clients sent", "pace")
        self._bulk_audio, self._live_audio = audio.labels("bulk"), audio.labels("live")
        self._delay = Histogram(
            "streamrec_reply_seconds", "From live audio's arrival to its reply", buckets=_DELAYS, registry=self.registry
        )
        self._turn_wait = Histogram(
            "streamrec_turn_wait_seconds",
            "Audio from the end of a turn's last word to the end of the turn",
            buckets=_TURN_WAITS,
            registry=self.registry,
        )
        self._status = Status("ended", -100, False, 0, 0, 0)
        self.watch("input_up", "1 while the daemon's own input gives audio", self._input_is_up)
        self.watch("input_level_decibels", "Its level below full scale", lambda: self._status.level)
        self.watch("input_lag_seconds", "Its audio that waits", lambda: self._status.lag)
        self.watch("input_dropped_seconds", "Its audio that was lost", lambda: self._status.dropped)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"streamrec_{name}", meaning, labels, registry=self.registry)

    def _input_is_up(self) -> bool:
        return self._status.state in ("listening", "paused")

    def watch(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        Gauge(f"streamrec_{name}", meaning, registry=self.registry).set_function(value)

    def note_audio(self, seconds: float, delay: float, is_bulk: bool) -> None:
        (self._bulk_audio if is_bulk else self._live_audio).inc(seconds)
        if not is_bulk:
            self._delay.observe(delay)

    def note_turns(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Turn) and event.state == "ended" and event.words:
                self._turn_wait.observe(max(event.audio_time - max(word.end for word in event.words), 0))

    def note_status(self, status: Status) -> None:
        self._status = status
