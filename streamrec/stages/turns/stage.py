"""Decides when a turn is over. The wait after a pause grows with the doubt that the speaker has finished."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...config import Config
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import FRAME_SECONDS, Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Utterance, mean_confidence
from ...events import Event, Final, Interruption, SpeechStart, Turn, TurnState, Word
from ...hybrid.model import Model
from ...text.written import join_written
from ..answers.kinds import is_whole
from .backchannels import Overlap, is_backchannel
from .evidence import digits_log_odds, log_odds, logit, word_evidence
from .sentences import closed
from .text import TurnText, speaker_of
from .voice import SECONDS, VoiceModel, voice_model

PAUSE_SECONDS = 1.0
"""Callers' inner pauses grow rarer by a factor of e in this time, so waiting it adds 1 to the log odds of an end."""
EAGERNESS = {"high": (0.7, 0.0, 1.5), "medium": (0.84, 0.0, 2.5), "low": (0.9, 0.8, 3.5)}
"""The probability at which a turn ends, and the shortest and the longest wait in seconds."""
LIKELY = 0.35
_FIRST_LOOK_SECONDS, _VOICE_SECONDS = 0.14, 0.24
"""So far into a pause, the words are asked for; and so much of it the voice model hears."""
_COMMAND_LOG_ODDS, _ANSWERED_LOG_ODDS, _UNFINISHED_LOG_ODDS = 3.0, 1.0, -6.0
_LONGEST_TURN_SECONDS = 120.0


class Pause(NamedTuple):
    start: float = 0.0
    log_odds: float | None = None
    """That the turn is over, as the pause begins. None until that has been judged."""


class TurnStage(Stage):
    def __init__(self, stream: StreamState, model: Model) -> None:
        super().__init__(stream)
        self._model, self._number, self._utterance = model, 0, 0
        self._voice: VoiceModel | None = None
        self._language = next(iter(stream.hints.languages), None)
        self.begin()

    def check(self, config: Config) -> None:
        if "turns" in config.emit:
            self._voice = voice_model()

    def begin(self) -> None:
        self.check(self.stream.config)
        self._is_on, self._text = "turns" in self.stream.config.emit, TurnText(self.stream)
        self._is_speaking = self._is_looking = False
        self._likely: Turn | None = None
        self._live: Sequence[DecodedWord] = ()
        self._finished: list[Utterance] = []
        self._overlap: Overlap | None = None
        self._pause = self._settled = Pause()
        """The latest pause, and the one after the last final with words."""

    def wants_partial(self) -> bool:
        if not self._is_on:
            return False
        timeline = self.stream.timeline
        is_new = timeline.speech_end > self._pause.start or self._pause.log_odds is None
        self._is_looking = is_new and timeline.judged - timeline.speech_end >= _FIRST_LOOK_SECONDS - 1e-6
        return self._is_looking or bool(self._overlap and self._overlap.is_urgent(timeline.end))

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis:
        self._live = hypothesis.words
        return hypothesis

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        if not self._is_on:
            return utterance
        self._language = utterance.result.language
        if forms := self._text.junction(utterance.result.words, self._language):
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
                self._overlap = Overlap(event.time) if self.stream.is_playing else None
                own += self._note_speech(event.time)
            elif isinstance(event, Final):
                own += self._note_speech(timeline.speech_end) + self._take_final(event, self._finished.pop(0))
        if self._is_speaking:
            own += self._note_speech(timeline.speech_end)
            own += self._judge_overlap(self._live) if self._overlap and self._overlap.is_due(timeline.end) else []
            if self._is_looking:
                words = [] if self._overlap or not self._live else self._text.joined(self._live, self._language)
                self._pause = self._pause._replace(log_odds=self._judge(words, with_voice=False))
        self._is_looking = False
        return own + self._wait(is_last)

    def _note_speech(self, end: float) -> list[Event]:
        if end <= self._pause.start:
            return []
        self._pause = Pause(end)
        return self._take_back()

    def _take_back(self) -> list[Event]:
        likely, self._likely = self._likely, None
        return [replace(likely, state="resumed", probability=0.0)] if likely else []

    def _judge_overlap(self, words: Sequence[DecodedWord]) -> list[Event]:
        if not (overlap := self._overlap) or not words:
            return []
        if not is_backchannel([word.word for word in words], self._language, bool(self.stream.config.expect)):
            self._overlap = None
            return [Interruption(self._utterance, overlap.start)]
        was_announced, overlap.is_announced = overlap.is_announced, True
        return [] if was_announced else [self._event("backchannel", mean_confidence(words), words)]

    def _take_final(self, final: Final, utterance: Utterance) -> list[Event]:
        found = zip(final.words, utterance.result.words, strict=False)
        words = [own._replace(word=w.word, start=w.start, end=w.end, written=w.written) for w, own in found]
        events, self._is_speaking, self._live = self._judge_overlap(words), False, ()
        if not words or self._overlap:  # A noise or a backchannel does not prolong the wait.
            self._number += bool(self._overlap and self._overlap.is_announced and not self._text.words)
            self._pause, self._overlap = self._settled, None
            return events if self._text.words else events + self._take_back()
        for _, group in itertools.groupby(words, lambda word: word.speaker):
            if self._text.is_another_voice(said := list(group)):
                events.append(self._end(1.0))
            self._text.add(final.utterance, said, self._language)
        odds = None
        if utterance.has_grammar:
            odds = _COMMAND_LOG_ODDS
        elif utterance.cause == "pause":
            odds = self._judge(self._text.words, with_voice=True)
        self._pause = self._settled = self._pause._replace(log_odds=odds)
        return events

    def _judge(self, words: Sequence[DecodedWord], with_voice: bool) -> float:
        spoken, expect = [word.word for word in words], self.stream.config.expect or ""
        is_done = is_whole(expect, spoken, self._language) if expect else None
        if not words or is_done is False:
            return _UNFINISHED_LOG_ODDS
        if is_done and ":" in expect:  # Without a count, a whole answer may still go on, as in "no, I said fifteen".
            return _COMMAND_LOG_ODDS
        evidence = word_evidence(self._model, words, self._language)
        if with_voice and self._voice:
            end = self._pause.start + _VOICE_SECONDS
            samples = self.stream.timeline.audio(max(words[0].start - 0.3, end - SECONDS), end)
            evidence["voice"] = logit(self._voice.probability(samples))
        return log_odds(evidence) + (_ANSWERED_LOG_ODDS if is_done and expect != "digits" else digits_log_odds(spoken))

    def _wait(self, is_last: bool) -> list[Event]:
        timeline, words, (start, odds) = self.stream.timeline, self._text.words, self._pause
        probability = 0.0 if odds is None else 1 / (1 + math.exp(-odds - (timeline.judged - start) / PAUSE_SECONDS))
        events: list[Event] = []
        if probability >= LIKELY and not self._likely and (words or self._live):
            self._likely = self._event("likely", probability, self._live)
            events.append(self._likely)
        if not words:
            return events
        threshold, shortest, longest = EAGERNESS[self.stream.config.eagerness]
        waited = timeline.judged - self._settled.start
        if self._is_speaking:  # A noise may go on for ever.
            is_over = not self._live and waited >= longest + 1
        else:
            is_beginning = timeline.speech_seconds(timeline.judged - FRAME_SECONDS, timeline.judged) > 0
            is_long = words[-1].end - words[0].start > _LONGEST_TURN_SECONDS
            is_sure = probability >= threshold and (
                odds == _COMMAND_LOG_ODDS or (waited >= shortest and not is_beginning)
            )
            is_over = is_long or is_sure or waited >= longest
        return [*events, self._end(1.0 if is_last else probability)] if is_over or is_last else events

    def _end(self, probability: float) -> Turn:
        self._text.words = list(closed(self._text.words, self._settled.log_odds or 0.0))
        event = self._event("ended", probability, ())
        self._number, self._text = self._number + 1, TurnText(self.stream)
        self._likely, self._settled = None, Pause()
        return event

    def _event(self, state: TurnState, probability: float, live: Sequence[DecodedWord]) -> Turn:
        """`live` are the words of the utterance under way."""
        is_apart = state == "backchannel"
        whole = live if is_apart else self._text.joined(live, self._language)
        words = tuple(
            Word(w.word, round(w.start, 3), round(w.end, 3), round(w.confidence, 4), **w.named_fields()) for w in whole
        )
        text, written = " ".join(word.word for word in words), join_written(word.written for word in words)
        utterances = (*([] if is_apart else self._text.utterances), *[self._utterance] * bool(live))
        return Turn(self._number, state, text, written, words, round(probability, 4), utterances, speaker_of(whole))
