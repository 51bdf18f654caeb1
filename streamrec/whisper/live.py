"""The streaming decoder: it decodes an utterance repeatedly as it grows, and commits the words that are stable."""

import math
from collections.abc import Sequence

from ..contracts.endpointer import Endpoint
from ..contracts.family import Family
from ..contracts.utterance import DecodedWord, Hypothesis, Result
from ..text.vocabulary import Vocabulary
from .context import CHANGE_SPEECH_SECONDS, LONGEST_DETECTION_SECONDS, MARGIN_SECONDS, SKIPPED_SECONDS, Context
from .decoder import WhisperDecoder
from .model import Passes
from .results import result_of
from .search import Path
from .speech import has_voice
from .window import Window
from .words import WrittenWord, flattened

_STEP_SECONDS, _FIRST_STEP_SECONDS, _MOST_STEP_SECONDS = 0.48, 0.6, 3.0
_REDONE_SECONDS = 0.8
"""Each step encodes this much of the old audio again."""
_GROWTH, _FINAL_GROWTH = 1.35, 1.0
"""Early frames were encoded with little right context. Once the window has grown by this factor, all are redone."""
_DOUBT_AGREED, _DOUBT_NEW, _DOUBT_AT_EDGE, _EDGE_SECONDS = 0.2, 0.5, 1.6, 0.16
_EARLIEST_COMMIT_SECONDS = 1.5
_SURE, _LONGEST_DOUBT_SECONDS, _LONGEST_WAIT_SECONDS = 0.7, 2.0, 5.0
_CERTAIN, _CERTAIN_AFTER_SECONDS = 0.93, 0.4
"""A word of this confidence needs no second step."""
_WITHIN_NUMBERS = ("and", "point", "oh", "dollars", "pounds", "euros")
_SLIDE_SECONDS, _LONGEST_WINDOW_SECONDS = 9.0, 14.0
_KEPT_SILENCE_SECONDS = 4.0


class LiveDecoder(WhisperDecoder):
    def __init__(self, family: Family, context: Context) -> None:
        super().__init__(family, context)
        self._step_seconds = _STEP_SECONDS
        self._window: Window | None = None

    def slow_down(self, seconds: float) -> None:
        self._step_seconds = min(_STEP_SECONDS + seconds, _MOST_STEP_SECONDS)

    def cancel(self, taken_until: float) -> None:
        super().cancel(taken_until)
        if self._window:  # Without these words as its prompt, Whisper may repeat the last of them.
            self._context.remember([word for word in self._committed[self._slid :] if word.middle < taken_until])
        self._window = None

    def start(self, onset: float, vocabulary: Vocabulary) -> None:
        super().start(onset, vocabulary)
        self._origin = self._stepped_at = self._language_known_until = self.audio_start
        self._onset, self._fresh_seconds = max(onset, self.audio_start), 0.0
        self._committed: list[WrittenWord] = []
        self._slid = 0
        """How many committed words lie before the window."""
        self._pending: list[WrittenWord] = []
        self._guess: Sequence[int] = ()

    def step(self) -> Passes[None]:
        now = self.timeline.end
        undecided = yield from self._follow_language(now, is_final=False)
        before = self._pending
        path, words = yield from self._decode(now, is_final=False)
        agreed = 0
        while agreed < min(len(words), len(before)) and words[agreed].spoken == before[agreed].spoken:
            agreed += 1
        if not self._go_back(words, now):
            count = min(self._committable(words, agreed, now), sum(word.middle < undecided for word in words))
            self._committed += words[:count]
            self._guess = path.tokens[sum(len(word.tokens) for word in words[:count]) :]
            self._pending, agreed = words[count:], agreed - count
            self._slide(now)
        self._stepped_at, self._agreed = now, agreed

    def partial(self) -> Hypothesis:
        committed = flattened(self._committed)
        return Hypothesis(committed + _with_stability(self._pending, self._agreed, self._stepped_at), len(committed))

    def finalize(self, endpoint: Endpoint) -> Result:
        context, is_cut = self._context, endpoint.cause == "length"
        end, words = self._audio_end(self._origin, endpoint), list[WrittenWord]()
        heard_until = context.timeline.end if is_cut else min(max(end, self._reached + 0.3), context.timeline.end)
        context.whisper.run(self._follow_language(heard_until, is_final=True))
        if heard_until - self._origin > 0.05:
            words = context.completed(
                context.whisper.run(self._decode(heard_until, is_final=True))[1], self._reached, heard_until
            )
        whole = self._committed + [word for word in words if not is_cut or word.middle < end]
        self._window = None
        self.cancel(whole[-1].end if whole else self.audio_start)
        result = result_of(context, whole, (self.audio_start, end), has_committed=bool(self._committed))
        if result.words:
            context.remember(whole[self._slid :])
        return result

    @property
    def _reached(self) -> float:
        return max(self._committed[-1].end, self._origin) if self._committed else self._origin

    def is_due(self, is_urgent: bool) -> bool:
        timeline, now = self.timeline, self.timeline.end
        waited = now - self._stepped_at + 0.01
        if is_urgent:
            return True
        if waited < (self._step_seconds if self._window else max(self._step_seconds, _FIRST_STEP_SECONDS)):
            return False
        # Whisper invents text for silence, and learns nothing from more of it.
        if timeline.speech_seconds(self._stepped_at - 0.16, now) > 0.06 and (
            timeline.words(self._reached, now) or has_voice(timeline, self._reached, now)
        ):
            return True
        if not self._pending and timeline.speech_seconds(self._reached, now - _KEPT_SILENCE_SECONDS) == 0:
            self._skip_silence(now)
        return now - self._origin >= _LONGEST_WINDOW_SECONDS + 1

    def _skip_silence(self, now: float) -> None:
        """Push-to-talk may keep an utterance open through a long pause."""
        if now - self._reached > _KEPT_SILENCE_SECONDS + 2:
            self._move_window(len(self._committed), now - _KEPT_SILENCE_SECONDS)

    def _decode(self, end: float, is_final: bool) -> Passes[tuple[Path, list[WrittenWord]]]:
        """The best continuation of the committed words."""
        context, origin, growth = self._context, self._origin, _FINAL_GROWTH if is_final else _GROWTH
        window = self._window = self._window or context.new_window(_LONGEST_WINDOW_SECONDS + 2 * _MOST_STEP_SECONDS)
        if is_stale := end - origin >= growth * self._fresh_seconds:
            self._fresh_seconds = end - origin
        window.hear(context.timeline.audio(origin, end), math.inf if is_stale else _REDONE_SECONDS)
        if not self._committed and self._language_known_until == self.audio_start:
            context.detect_language(window, origin, end)
        prefix = [token for word in self._committed[self._slid :] for token in word.tokens]
        if len(prefix) > context.whisper.spec.positions // 2:
            prefix = prefix[-context.whisper.spec.positions // 2 :]
        root = yield from window.force(context.prompt(origin), context.language, prefix, self._guess, is_stale)
        before = self._committed[-1].text if prefix else ""
        path, words = yield from context.best_path(window, root, origin, (self._reached, end), is_final, before)
        if is_final:
            context.check_language(window, self._committed[self._slid :] + words, origin, end)
        if prefix:
            return path, words
        is_speech = words and context.is_speech(words, window.no_speech, origin, end)
        return path, context.capitalized(words, self._committed) if is_speech else []

    def _follow_language(self, now: float, is_final: bool) -> Passes[float]:
        """Where the language has changed at a pause, commit all before it, and go on in a new window.

        Returns the time after which it is too early to tell, and so to commit.
        """
        context, languages = self._context, self._context.languages
        for pause in context.language_pauses(max(self._language_known_until, self._origin), now):
            if self.timeline.speech_seconds(pause, now) < CHANGE_SPEECH_SECONDS:
                return pause
            if not self._committed and not languages.is_sure:
                continue
            language, is_sure = context.language_of(pause, now)
            if not is_sure and not is_final and now - pause < LONGEST_DETECTION_SECONDS:
                return pause
            self._language_known_until = pause
            if is_sure and language != context.language and pause > self._reached:
                if self._window:
                    self._window.restart()
                _, words = yield from self._decode(pause, is_final=True)
                self._committed, self._pending, self._guess = self._committed + words, [], ()
                self._move_window(len(self._committed), pause)
                languages.choose(language, is_sure)
        return math.inf

    def _committable(self, words: Sequence[WrittenWord], agreed: int, now: float) -> int:
        """How many words to commit: those that two steps agree on, except the last. Doubtful ones wait longer."""
        if now - self._onset < _EARLIEST_COMMIT_SECONDS or self._context.may_change_language(now - self._onset):
            return 0
        for index, word in enumerate(words[:-1]):
            age, confidence = now - word.end, word.words[0].confidence
            if index < agreed:
                is_ready = confidence >= _SURE or age >= _LONGEST_DOUBT_SECONDS
            else:
                is_ready = confidence >= _CERTAIN and age >= _CERTAIN_AFTER_SECONDS
            # How a number is written depends on all of it.
            goes_on = word.is_number and all(w.is_number or w.spoken in _WITHIN_NUMBERS for w in words[index + 1 : -1])
            if age < _LONGEST_WAIT_SECONDS and (goes_on or not is_ready):
                return index
        return max(len(words) - 1, 0)

    def _go_back(self, words: Sequence[WrittenWord], now: float) -> bool:
        """When Whisper has skipped speech, commit all up to its end, and go on in a new window."""
        context = self._context
        for index, _, right in context.gaps(words, self._reached, now):
            if index == len(words):
                reached = words[-1].end if words else self._reached
                if self.timeline.speech_seconds(reached, now - 1.0) < SKIPPED_SECONDS:
                    return False
                right = max((word.end for word in self.timeline.words(reached, now - 1.0)), default=now - 1.0)
            elif now - right < 1.0:
                return False
            self._committed += context.completed(words[:index], self._reached, right)
            self._move_window(len(self._committed), max(right, self._reached))
            self._pending, self._guess = [], ()
            return True
        return False

    def _slide(self, now: float) -> None:
        """Move the window's start to a break between committed words. Accept weaker breaks as the window grows."""
        if (length := now - self._origin) < _SLIDE_SECONDS:
            return
        words, following = self._committed, [*self._committed[1:], *self._pending[:1]]
        breaks = [
            (_strength(words[index], following[index]), index)
            for index in range(self._slid, min(len(words), len(following)))
            if 1.5 < now - words[index].end < length - 4 and words[index].end < self._reached - 0.5
        ]
        strength, index = max(breaks, default=(-1.0, 0))
        if breaks and strength >= (_LONGEST_WINDOW_SECONDS - 2 - length) / 3:
            self._move_window(
                index + 1, max((words[index].end + following[index].start) / 2, following[index].start - MARGIN_SECONDS)
            )
        elif length >= _LONGEST_WINDOW_SECONDS:
            overdue = [word for word in self._pending if word.middle < now - _LONGEST_WAIT_SECONDS]
            self._committed, self._pending, self._guess = words + overdue, self._pending[len(overdue) :], ()
            self._move_window(len(self._committed), max(self._reached, now - _LONGEST_WAIT_SECONDS - 1))

    def _move_window(self, slid: int, origin: float) -> None:
        self._context.remember(self._committed[self._slid : slid])
        self._slid, self._origin = slid, self.timeline.on_frame(origin)
        self._fresh_seconds = 0.0
        if self._window:
            self._window.restart()


def _strength(word: WrittenWord, following: WrittenWord) -> float:
    mark = word.text.rstrip("\"')")[-1:]
    return (0.7 if mark in ".?!" else 0.35 if mark in ",;:" else 0) + min(2 * (following.start - word.end), 0.6)


def _with_stability(words: Sequence[WrittenWord], agreed: int, now: float) -> list[DecodedWord]:
    stable, stability = [], 1.0
    for index, written in enumerate(words):
        # A word that reaches the end of the audio may be the first half of another.
        weight = (
            _DOUBT_AGREED if index < agreed else _DOUBT_AT_EDGE if now - written.end < _EDGE_SECONDS else _DOUBT_NEW
        )
        doubt = min((1 - written.words[0].confidence) * weight, 1)
        stability = min(stability, 1 - doubt, 0.99)
        stable += [word._replace(stability=stability) for word in written.words]
    return stable
