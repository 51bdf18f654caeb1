"""Turns labelled frames into `labels`, `phone` and `cue` events."""

from collections.abc import Iterable, Iterator, Sequence

from ...config import Config
from ...events import Cue, Event, Labels, Phone
from ...text.lexicon.phones import SILENCE
from .cues import Cuer, Gesture, Run
from .labeller import Frames

LABEL_SECONDS = 0.01
_PATIENCE_FRAMES = {"accurate": 8, "file": 8, "fast": 1}


class CueEmitter:
    def __init__(self, config: Config, names: Sequence[str], origin: float, holds_cues: bool = False) -> None:
        """The first frame starts at the time `origin`. With `holds_cues`, the caller makes the cues from `begun`."""
        self._emit, self._names, self._origin = config.emit, names, origin
        self._gives_cues = "cues" in config.emit and not holds_cues
        self.begun: list[Run] = []
        """The runs that began in the last call of `process`."""
        self._cuer = Cuer(_PATIENCE_FRAMES[config.labels.mode])
        self._run: Run | None = None
        self._frames = 0

    def process(self, frames: Frames, last: bool) -> list[Event]:
        phones, confidences = self._named(frames.phones.tolist()), frames.confidences.astype(float).round(3).tolist()
        events: list[Event] = []
        self.begun = []
        if phones and "labels" in self._emit:
            bands = tuple(map(self._named, frames.band_labels.T.tolist()))
            weights = tuple(frames.band_weights[-1].astype(float).round(2).tolist())
            events.append(Labels(self._time(self._frames), phones, tuple(confidences), bands, weights))
        for phone, confidence in zip(phones, confidences, strict=True):
            if self._run is None or phone != self._run.phone:
                events += self._end_run()
                self._run = Run(phone, self._frames, self._frames)
                self.begun.append(self._run)
            self._run.end = self._frames = self._frames + 1
            self._run.summed_confidence += confidence
            events += self._cues(self._cuer.follow(self._run, is_over=False))
        return [*events, *self._end_run(), *self._cues(self._cuer.finish())] if last else events

    def _named(self, labels: list[int]) -> tuple[str, ...]:
        return tuple(self._names[label] for label in labels)

    def _time(self, frame: int) -> float:
        return round(self._origin + frame * LABEL_SECONDS, 3)

    def _end_run(self) -> Iterator[Event]:
        if run := self._run:
            if "labels" in self._emit and run.phone != self._names[SILENCE]:
                yield Phone(run.phone, self._time(run.start), self._time(run.end), round(run.confidence, 3))
            yield from self._cues(self._cuer.follow(run, is_over=True))

    def _cues(self, gestures: Iterable[Gesture]) -> Iterator[Event]:
        if self._gives_cues:
            yield from map(self.cue, gestures)

    def cue(self, gesture: Gesture) -> Event:
        shape, placement, phones, start, end, confidence = gesture
        return Cue(shape, placement, phones, self._time(start), self._time(end), round(confidence, 3))
