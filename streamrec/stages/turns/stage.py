"""Decides when a turn is over. The wait after a pause grows with the doubt that the speaker has finished."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

from ...config import Config
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Utterance, mean_confidence
from ...events import Event, Final, Interruption, SpeechStart, Turn, Word
from ...hybrid.model import Model
from ...text.written import join_written
from ..answers.kinds import is_whole
from .backchannels import is_backchannel
from .evidence import digits_log_odds, log_odds, logit, word_evidence
from .sentences import Ending, ending_of, joined, junction
from .voice import SECONDS, VoiceModel, voice_model

PAUSE_SECONDS = 1.0
"""Callers' pauses inside a turn grow rarer by a factor of e in this time, so each adds 1 to the log odds that it is over."""
EAGERNESS = {"high": (0.7, 1.5), "medium": (0.85, 2.5), "low": (0.92, 3.5)}
"""The probability at which a turn ends, and the longest wait in seconds."""
LIKELY = 0.35
_FIRST_LOOK_SECONDS, _VOICE_SECONDS = 0.14, 0.28
"""So far into a pause, the words are asked for; and so much of it the voice model hears."""
_COMMAND_LOG_ODDS = 3.0
_LONGEST_TURN_SECONDS = 120.0
_OVERLAP_SECONDS = (0.42, 0.75)
"""From the start of speech over a prompt: the words are asked for after each chunk, until there are some."""


class TurnStage(Stage):
    def __init__(self, stream: StreamState, model: Model) -> None:
        super().__init__(stream)
        self._model, self._number = model, 0
        self._voice: VoiceModel | None = None
        self._language: str | None = None
        self.begin()

    def check(self, config: Config) -> None:
        if "turns" in config.emit:
            self._voice = voice_model()

    def begin(self) -> None:
        self.check(self.stream.config)
        self._is_on, self._is_speaking = "turns" in self.stream.config.emit, False
        self._finished: list[Utterance] = []
        self._open_turn()

    def _open_turn(self) -> None:
        self._words: list[DecodedWord] = []
        """Those of the finals."""
        self._utterances: list[int] = []
        self._live: Sequence[DecodedWord] = ()
        self._ending: Ending | None = None
        self._junctions: dict[tuple[str | None, ...], tuple[str, str]] = {}
        self._pause = self._settled_pause = self._odds = self._settled_odds = -math.inf
        """Where the pause began, and the log odds then; and the same as of the last final with words."""
        self._is_judged = self._has_fresh_words = self._is_likely = False
        self._overlap: float | None = None
        """The start of speech over a prompt, until it has interrupted that."""
        self._was_backchannel = False

    def wants_partial(self) -> bool:
        if not self._is_on:
            return False
        timeline = self.stream.timeline
        is_new = timeline.speech_end > self._pause or not self._is_judged
        self._has_fresh_words = is_new and timeline.judged - timeline.speech_end >= _FIRST_LOOK_SECONDS - 1e-6
        is_overlapping = self._overlap is not None and not self._was_backchannel
        since = timeline.end - (self._overlap or 0)
        return self._has_fresh_words or (is_overlapping and _OVERLAP_SECONDS[0] <= since < _OVERLAP_SECONDS[1])

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis:
        self._live = hypothesis.words
        return hypothesis

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        if not self._is_on:
            return utterance
        self._language = utterance.result.language
        if forms := self._junction(utterance.result.words):
            utterance = utterance._replace(fields={**utterance.fields, "junction": forms})
        self._finished.append(utterance)
        return utterance

    def follow(self, events: Sequence[Event], is_last: bool) -> list[Event]:
        if not self._is_on:
            return []
        timeline, own = self.stream.timeline, list[Event]()
        timeline.holds[self] = timeline.end - SECONDS - 1
        for event in events:
            if isinstance(event, SpeechStart):
                self._is_speaking, self._utterance = True, event.utterance
                self._overlap = event.time if self.stream.is_playing else None
            elif isinstance(event, Final):
                own += self._note_speech() + self._take_final(event, self._finished.pop(0))
        if self._is_speaking:
            own += self._note_speech() + self._judge_overlap(self._live)
            self._judge_live_words()
        return own + self._wait(is_last)

    def _note_speech(self) -> list[Event]:
        if (end := self.stream.timeline.speech_end) <= self._pause:
            return []
        was_likely, self._is_likely, self._is_judged = self._is_likely, False, False
        self._pause, self._odds = end, -math.inf
        return [self._event("resumed", 0.0)] if was_likely else []

    def _judge_live_words(self) -> None:
        if self._has_fresh_words:
            self._has_fresh_words, self._is_judged = False, True
            if self._live and self._overlap is None:
                self._odds = self._judge(self._whole(self._live), with_voice=False)

    def _judge_overlap(self, words: Sequence[DecodedWord], is_over: bool = False) -> list[Event]:
        """Speech over a prompt is a backchannel until it has a word that is none."""
        start, timeline = self._overlap, self.stream.timeline
        if start is None or not words or not (is_over or timeline.end - start >= _OVERLAP_SECONDS[0]):
            return []
        if not is_backchannel([word.word for word in words], self._spoken_language, bool(self.stream.config.expect)):
            self._overlap = None
            return [Interruption(self._utterance, start)]
        was_backchannel, self._was_backchannel = self._was_backchannel, True
        return [] if was_backchannel else [self._event("backchannel", mean_confidence(words), words)]

    def _take_final(self, final: Final, utterance: Utterance) -> list[Event]:
        found = zip(final.words, utterance.result.words, strict=False)
        words = [own._replace(word=w.word, start=w.start, end=w.end, written=w.written) for w, own in found]
        is_command = utterance.is_constrained and not utterance.is_dictated
        events = self._judge_overlap(words, is_over=True)
        self._is_speaking, self._live, self._is_judged, self._has_fresh_words = False, (), True, False
        if not words or self._overlap is not None:
            # A noise does not prolong the wait.
            self._pause, self._odds = self._settled_pause, self._settled_odds
            self._number += self._was_backchannel and not self._words
            self._overlap, self._was_backchannel = None, False
            if self._is_likely and not self._words:
                events.append(self._event("resumed", 0.0))
                self._is_likely = False
            return events
        for _, group in itertools.groupby(words, lambda word: word.speaker):
            if self._is_another_voice(words := list(group)):
                events.append(self._end(1.0, self._pause))
            self._words, self._utterances = (
                self._whole(words),
                list(dict.fromkeys([*self._utterances, final.utterance])),
            )
            self._ending, self._junctions, self._is_judged = None, {}, True
        self._ending = ending_of(self._words, self.stream.timeline, words[0].start)
        if is_command and not self.stream.config.expect:
            self._odds = _COMMAND_LOG_ODDS
        elif utterance.cause == "pause":
            self._odds = self._judge(self._words, with_voice=True)
        self._settled_pause, self._settled_odds = self._pause, self._odds
        return events

    def _judge(self, words: Sequence[DecodedWord], with_voice: bool) -> float:
        spoken, expect = [word.word for word in words], self.stream.config.expect
        if expect and (is_done := is_whole(expect, spoken, self._spoken_language)) is not None:
            if not is_done:
                return -math.inf
            if expect == "yes-no" or ":" in expect:  # Of other kinds, a whole answer may still go on.
                return _COMMAND_LOG_ODDS
        evidence = word_evidence(self._model, words, self._spoken_language)
        if with_voice and self._voice:
            end = self._pause + _VOICE_SECONDS
            samples = self.stream.timeline.audio(max(words[0].start - 0.3, end - SECONDS), end)
            evidence["voice"] = logit(self._voice.probability(samples))
        return log_odds(evidence) + digits_log_odds(spoken)

    def _wait(self, is_last: bool) -> list[Event]:
        timeline, (threshold, longest) = self.stream.timeline, EAGERNESS[self.stream.config.eagerness]
        probability = 1 / (1 + math.exp(min(-self._odds - (timeline.judged - self._pause) / PAUSE_SECONDS, 50)))
        events: list[Event] = []
        if probability >= LIKELY and not self._is_likely and (self._words or self._live):
            self._is_likely = True
            events.append(self._event("likely", probability))
        if not self._words:
            return events
        waited = timeline.judged - self._settled_pause
        if self._is_speaking:  # A noise may go on for ever.
            is_over = not self._live and waited >= longest + 1
        else:
            is_beginning = timeline.speech_seconds(timeline.judged - 0.02, timeline.judged) > 0 and waited < longest
            is_long = self._words[-1].end - self._words[0].start > _LONGEST_TURN_SECONDS
            is_over = is_long or waited >= longest or (probability >= threshold and not is_beginning)
        if is_over or is_last:
            events.append(self._end(1.0 if is_last else probability))
        return events

    def _end(self, probability: float, pause: float = -math.inf) -> Turn:
        event, overlap = self._event("ended", probability, ()), self._overlap
        self._open_turn()
        self._number, self._pause, self._overlap = self._number + 1, pause, overlap
        return event

    def _is_another_voice(self, words: Sequence[DecodedWord]) -> bool:
        return None not in (voices := {_speaker(self._words), words[0].speaker}) and len(voices) > 1

    @property
    def _spoken_language(self) -> str | None:
        return self._language or next(iter(self.stream.hints.languages), None)

    def _junction(self, words: Sequence[DecodedWord]) -> tuple[str, str] | None:
        if not (words and self._ending and self.stream.family and words[0].written) or self._is_another_voice(words):
            return None
        if (key := tuple(word.written for word in words[:2])) not in self._junctions:
            language = self._spoken_language or "en"
            self._junctions[key] = junction(self.stream.family, self._ending, words, self.stream.timeline, language)
        return self._junctions[key]

    def _whole(self, words: Sequence[DecodedWord]) -> list[DecodedWord]:
        """The turn with these words of its next utterance."""
        forms = self._junction(words)
        return joined(self._words, words, forms) if forms else [*self._words, *words]

    def _event(
        self,
        state: Literal["likely", "resumed", "ended", "backchannel"],
        probability: float,
        words: Sequence[DecodedWord] | None = None,
    ) -> Turn:
        live = self._live if words is None else words
        whole = tuple(
            Word(*w[:4], **w.named_fields())
            for w in map(_rounded, live if state == "backchannel" else self._whole(live))
        )
        text, written = " ".join(word.word for word in whole), join_written(word.written for word in whole)
        utterances = (*self._utterances, *[self._utterance] * bool(live))
        return Turn(self._number, state, text, written, whole, round(probability, 4), utterances, _speaker(whole))


def _speaker(words: Sequence[DecodedWord | Word]) -> str | None:
    return next((word.speaker for word in words if word.speaker), None)


def _rounded(word: DecodedWord) -> DecodedWord:
    return word._replace(start=round(word.start, 3), end=round(word.end, 3), confidence=round(word.confidence, 4))
