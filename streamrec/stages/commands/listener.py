"""Listens for commands: decides what of the audio reaches the search, and where a command begins and ends."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...config import Config
from ...contracts.endpointer import Endpoint, Endpointer, Progress
from ...contracts.stage import Stage
from ...contracts.timeline import FRAME_SAMPLES, Timeline
from ...contracts.utterance import DecodedWord
from ...hybrid.acoustic.network import Scores
from ...hybrid.decoder import HybridDecoder
from ...hybrid.levels import frame_powers, peak, speech_level
from ...hybrid.model import Model
from ...hybrid.voice import is_speech
from ...text.vocabulary import Phrase
from .finder import CommandFinder
from .gate import LevelGate
from .keywords import Sounds, sounds_of
from .spotter import Detection, Spotter

_KEPT_FRAMES = 250
"""Frames kept while waiting for the wake phrase. They hold the phrase and the audio before it."""
_LEVEL_FRAMES, _LEAST_SPEECH_FRAMES, _CLEARANCE_FRAMES = 100, 25, 10
_LEAST_SPOTTED_PHONES = 7
"""Dictation finds a shorter keyword better among its own words."""


class Spotted(NamedTuple):
    text: str
    start: float
    end: float
    confidence: float
    command_start: float | None = None
    """For a wake phrase, where the search must restart."""


class CommandListener:
    """An `Endpointer` that adds to `rules`: a command among other speech also ends its utterance."""

    def __init__(self, config: Config, model: Model, hybrid: HybridDecoder, rules: Endpointer) -> None:
        self._config, self._model, self._hybrid, self._rules = config, model, hybrid, rules
        self.gate = LevelGate(model.hmm.state_bias, config.barge_in_db)
        self._written: Sequence[str] = ()
        self.wake_phrases: Collection[Phrase] = ()
        self.is_waiting, self._woken_at, self._deadline = False, -math.inf, math.inf
        self._finder: CommandFinder | None = None
        self._spotter: Spotter | None = None
        self.other_speech: float | None = None
        """The level of the speech before the wake phrase, or of the last utterance if a grammar rejected it."""
        self.prepare()

    def set_wake(self, phrases: Sequence[str], is_busy: bool) -> None:
        """A stream that `is_busy` with an utterance begins to wait after it."""
        self.wake_phrases, self._written = sounds_of(phrases, self._hybrid.next_context.vocabulary), phrases
        self.is_waiting, self._deadline = bool(phrases) and not is_busy, self._hybrid.now if phrases else math.inf
        self.gate.shut_out(None)
        self.prepare()

    def prepare(self) -> None:
        """After the context or the wake phrases have changed."""
        context = self._hybrid.next_context
        written = context.vocabulary.own_phrases() if context.keywords else {}
        phrases: Sounds = sounds_of([written[keyword][0] for keyword in context.keywords], context.vocabulary)
        if context.grammar is None and not self.wake_phrases:
            lengths = {phrase: sum(len(ways[0]) for ways in words) for phrase, words in phrases.items()}
            phrases = {phrase: words for phrase, words in phrases.items() if lengths[phrase] >= _LEAST_SPOTTED_PHONES}
        phrases |= sounds_of(self._written, context.vocabulary)
        if phrases != (self._spotter.phrases if self._spotter else {}):
            self._spotter = Spotter(self._model, phrases) if phrases else None

    def native_search_callback(self) -> object | None:
        """The hybrid's callback, or None if the next block may be gated or withheld before the search."""
        is_direct = not self.wake_phrases and not self.is_gating
        return self._hybrid.native_search_callback() if is_direct else None

    @property
    def is_gating(self) -> bool:
        return self.gate.is_active(self._hybrid.now)

    def hear(self, block: Scores, in_utterance: bool) -> list[Detection]:
        """Pass the block through the level gate to the search, and to the spotter."""
        hybrid, timeline = self._hybrid, self._hybrid.timeline
        first = hybrid.buffer.offset + hybrid.voice.frames
        start, end = first * FRAME_SAMPLES, (first + len(block.states)) * FRAME_SAMPLES
        if not hybrid.is_searched_ahead and self.is_gating:
            block = self.gate.apply(block, timeline.samples(start, end + hybrid.look_ahead), hybrid.now, in_utterance)
        self._scores = block.states
        hybrid.advance(block, _KEPT_FRAMES if self.is_waiting else None)
        return self._spotter.advance(block.states, timeline.samples(start, end), first) if self._spotter else []

    def finish(self) -> list[Detection]:
        return self._spotter.finish() if self._spotter else []

    def accept(self, detections: Sequence[Detection], stages: Sequence[Stage]) -> Iterator[Spotted]:
        """The detections that are confident enough. Restart the search for each wake phrase before taking the next."""
        hybrid = self._hybrid
        for phrase, *frames, confidence in sorted(detections, key=lambda each: each.end):
            start, end = (frame - hybrid.buffer.offset for frame in frames)
            found = Spotted(" ".join(phrase), hybrid.time(start), hybrid.time(end), round(confidence, 4))
            if confidence < self._config.threshold or not all(s.accepts(found.start, found.end) for s in stages):
                continue
            if phrase not in self.wake_phrases:
                yield found
            elif end > 0:
                yield found._replace(command_start=self._wake_up(max(start, 0), end))

    def check(self, timeline: Timeline, progress: Progress) -> Endpoint | None:
        hybrid, endpoint = self._hybrid, (self._hybrid.context.decoder or self._rules).check(timeline, progress)
        if not progress.has_grammar:
            self._finder = None
            return endpoint
        if self._finder is None or self._finder.context is not hybrid.context:
            self._finder = CommandFinder(hybrid.context)
        self._finder.earlier_level = self.other_speech
        self._finder.follow(hybrid, self._scores)
        is_late = progress.time >= self._deadline and not self._finder.is_under_way
        cause = endpoint.cause if endpoint else "length" if is_late else None
        cause = self._finder.endpoint(hybrid, cause, may_end=not self._config.push_to_talk)
        return cause and Endpoint(cause, hybrid.now)

    def find_last_command(self) -> None:
        """At the end of the audio."""
        if self._finder:
            self._finder.endpoint(self._hybrid, "end")

    def note_result(self, words: Sequence[DecodedWord]) -> None:
        """An accepted utterance gives the user's level, and a rejected one the background's."""
        hybrid = self._hybrid
        if words:
            first, last = hybrid.frame(words[0].start), hybrid.frame(words[-1].end)
            self.gate.user_level = peak(frame_powers(hybrid.buffer.audio(max(first, last - _LEVEL_FRAMES), last)))
            self.other_speech = None
        elif hybrid.context.grammar:
            self.other_speech = self._speech_level(hybrid.voice.frames) or self.other_speech
        if self.wake_phrases and (words or hybrid.now >= self._deadline):
            self._fall_asleep()

    def time_out(self) -> float | None:
        """If no command has followed the wake phrase in time, wait for the phrase again, and say when it ended."""
        if self._hybrid.now < self._deadline:
            return None
        self._fall_asleep()
        return self._woken_at

    def _fall_asleep(self) -> None:
        self.is_waiting = True
        self.gate.shut_out(None)

    def _wake_up(self, start: int, end: int) -> float:
        """The wake phrase lay in these frames. Returns the time from which the command is searched."""
        hybrid, now = self._hybrid, self._hybrid.voice.frames
        self.gate.user_level = peak(frame_powers(hybrid.buffer.audio(max(start - _CLEARANCE_FRAMES, 0), end)))
        self.other_speech = self._speech_level(max(start - _CLEARANCE_FRAMES, 0)) or self.gate.background
        # Under a grammar the finder does better.
        self.gate.shut_out(None if hybrid.next_context.grammar else self.other_speech)
        self.is_waiting, self._woken_at = False, hybrid.time(end)
        self._deadline = self._woken_at + self._config.wake_seconds
        # The frames since then have not passed the gate.
        return hybrid.time(now if self.gate.shuts_out(hybrid.buffer.audio(min(end + 2, now), now)) else end)

    def _speech_level(self, end: int) -> float | None:
        """The speech level in the last seconds before this frame."""
        buffer, first = self._hybrid.buffer, max(end - _KEPT_FRAMES, 0)
        speech = np.concatenate([np.zeros(0, bool), *map(is_speech, buffer.parts())])[first:end]
        return speech_level(frame_powers(buffer.audio(first, first + len(speech))), speech, _LEAST_SPEECH_FRAMES)
