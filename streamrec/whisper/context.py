"""What one stream carries from window to window, and how a finished stretch of its audio is transcribed."""

import itertools
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..contracts.family import Hints
from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord, mean_confidence
from ..text.written import is_unspaced
from .language import LanguageTracker
from .model import Passes, Whisper
from .own_words import own_words_of
from .search import Beam, Path, search
from .spec import FRAME_SECONDS
from .speech import (
    ANSWER_WEIGHTS,
    answer_evidence,
    answer_spellings,
    has_voice,
    is_speech,
    speech_evidence,
    voice_evidence,
)
from .window import TokenNode, Window
from .words import WrittenWord, written_words

_STEP_BEAM, FULL_BEAM, _WIDE_BEAM = Beam(3, 1.5), Beam(5, 4.0), Beam(10, 9.0, is_distinct=True)
MARGIN_SECONDS = 0.2
"""Audio that a window includes before and after the speech."""
LONGEST_SECONDS = 29.0
_PROMPT_TOKENS, _USERS_PROMPT_TOKENS, _BARE_PROMPT_TOKENS = 32, 48, 24
_SUPPORT_WEIGHT, _MISS_WEIGHT = 0.7, 1.0
"""In nats, for each confident word of the hybrid's: a path's bonus for sharing it, and its penalty for a gap there."""
_MISSED_IN_A_NUMBER = 1.5
_PROMPT_LIFE_SECONDS = 30.0
LONGEST_DETECTION_SECONDS, _LEAST_CHECKED_SECONDS = 5.0, 2.0
_CHANGE_PAUSE_SECONDS, CHANGE_SPEECH_SECONDS = 0.3, 1.5
"""Within an utterance, the language may change at such a pause, if so much speech follows."""
_LONGEST_ANSWER_SECONDS = 1.2
SKIPPED_SECONDS = 1.2
"""Less may be one drawn-out word."""
_PHRASE_SECONDS, _PHRASE_WORDS = 0.8, 3
_SURE_HYBRID = 0.8
_DEEPEST_RETRY = 2


class Option(NamedTuple):
    score: float
    missed: float
    path: Path
    words: list[WrittenWord]


class Run(NamedTuple):
    start: float
    end: float
    language: str
    is_sure: bool


class Context:
    def __init__(self, whisper: Whisper, quality: str, timeline: Timeline, hints: Hints, threads: int = 0) -> None:
        self.whisper, self.quality, self.timeline, self.hints, self._threads = (
            whisper,
            quality,
            timeline,
            hints,
            threads,
        )
        self.languages = LanguageTracker(hints.languages, whisper.languages)
        self._earlier_language = self.language
        self.own_words = own_words_of(whisper.tokens, hints.vocabulary)
        self._earlier: list[WrittenWord] = []
        most, text = min(_USERS_PROMPT_TOKENS, whisper.spec.positions // 8), " ".join(hints.prompt.split())
        self._users_prompt = whisper.tokens.encode(f" {text}")[-most:] if text else []
        self._keeps_lower_case = text.islower()

    @property
    def language(self) -> str:
        """The one that is spoken."""
        return self.languages.current

    @property
    def _text_language(self) -> str:
        return "en" if self.hints.translate else self.language

    @property
    def _translates(self) -> bool:
        return self._text_language != self.language

    def new_window(self, most_seconds: float) -> Window:
        window = Window(self.whisper, most_seconds, self.own_words.bias, self._threads)
        window.translates = self._translates
        return window

    def remember(self, words: Sequence[WrittenWord]) -> None:
        """Keep finished words as the prompt for later windows in their language."""
        if words:
            earlier = self._earlier if self._earlier_language == self.language else []
            self._earlier, self._earlier_language = [*earlier, *words][-_PROMPT_TOKENS:], self.language
            self.languages.settle()

    def prompt(self, time: float) -> list[int]:
        tokens: list[int] = []
        is_alike = self._earlier and self._earlier_language == self.language
        if is_alike and 0 <= time + 1 - self._earlier[-1].end < _PROMPT_LIFE_SECONDS:
            for word in reversed(self._earlier):
                if len(tokens) + len(word.tokens) > min(_PROMPT_TOKENS, self.whisper.spec.positions // 4):
                    break
                tokens[:0] = word.tokens
        # Whisper follows its prompt's style, so one stretch without marks would leave all the rest without them.
        is_bare = len(tokens) >= _BARE_PROMPT_TOKENS and all(map(self.whisper.tokens.is_said, tokens))
        return self._users_prompt + ([] if is_bare and not is_unspaced(self.language) else tokens)

    def detect_language(self, window: Window, start: float, end: float) -> None:
        if self.languages.can_change:
            chances, seconds = window.language_probabilities(), self.timeline.speech_seconds(start, end)
            self.languages.choose(*self.languages.best(chances, seconds))
            window.translates = self._translates

    def check_language(self, window: Window, words: Sequence[WrittenWord], start: float, end: float) -> None:
        """Whisper may take an accent for a language, so English that the hybrid confirms rules a notice out."""
        is_long = self.timeline.speech_seconds(start, end) >= _LEAST_CHECKED_SECONDS
        is_confirmed = self.language == "en" and 3 * sum(word.support > 0 for word in words) > len(words)
        if self.languages.is_checking and is_long and not is_confirmed:
            self.languages.check(window.language_probabilities())

    def may_change_language(self, seconds: float) -> bool:
        """Whether detection is still open `seconds` into an utterance. No word is committed while it is."""
        return not self.languages.is_sure and seconds < LONGEST_DETECTION_SECONDS

    def language_pauses(self, start: float, end: float) -> list[float]:
        """Those at which the language may change, each after enough speech to tell its language."""
        found = [start]
        for pause in self.timeline.pauses(start, end, _CHANGE_PAUSE_SECONDS) if self.languages.can_change else ():
            if self.timeline.speech_seconds(found[-1], pause) >= CHANGE_SPEECH_SECONDS:
                found.append(pause)
        return found[1:]

    def language_of(self, start: float, end: float) -> tuple[str, bool]:
        """By the first seconds of this stretch alone, and whether that is sure."""
        first = max(self.timeline.trimmed(start, end)[0] - MARGIN_SECONDS, start)
        end = min(end, first + LONGEST_DETECTION_SECONDS)
        if not self.languages.can_change or end - first < 0.05:
            return self.language, self.languages.is_sure
        window = self.new_window(end - first + 0.1)
        window.hear(self.timeline.audio(first, end))
        return self.languages.best(window.language_probabilities(), self.timeline.speech_seconds(first, end))

    def language_runs(self, start: float, end: float) -> list[Run]:
        """The stretch, cut where its language clearly changes."""
        pauses = self.language_pauses(start, end)
        runs: list[Run] = []
        for left, right in itertools.pairwise([start, *pauses, end]):
            language, is_sure = self.language_of(left, right)
            if runs and (language == runs[-1].language or not is_sure):
                runs[-1] = runs[-1]._replace(end=right)
            elif runs and not runs[-1].is_sure:
                runs[-1] = Run(runs[-1].start, right, language, is_sure)
            else:
                runs.append(Run(left, right, language, is_sure))
        return runs

    def words_of(self, path: Path, origin: float, span: tuple[float, float], before: str = "") -> list[WrittenWord]:
        language = self._text_language
        script = self.hints.script if language in ("zh", "yue") else None
        words = written_words(self.whisper.tokens, path, language, self.timeline, origin, span, before, script)
        return self.own_words.applied(words, self.timeline.words(*span))

    def best_path(
        self,
        window: Window,
        root: TokenNode,
        origin: float,
        span: tuple[float, float],
        is_final: bool,
        before: str = "",
    ) -> Passes[tuple[Path, list[WrittenWord]]]:
        """The two decoders make different errors, so Whisper's best paths are reranked by the hybrid's words."""
        reached = round((span[0] - origin) / FRAME_SECONDS)
        paths = yield from search(window, root, FULL_BEAM if is_final else _STEP_BEAM, is_final, reached)
        if is_final and not before and self.is_answer(*span):
            answers = yield from self.answers(window, root, paths, origin, span)
            best = max(answers, key=lambda each: each[0].score + np.dot(each[1], ANSWER_WEIGHTS))[0]
        else:
            best = max(self.options(paths, origin, span, before), key=attrgetter("score"))
        # Whisper drops parts of numbers, like the cents of a price. The gap is too short to transcribe alone.
        if is_final and best.missed >= _MISSED_IN_A_NUMBER and any(c.isdigit() for w in best.words for c in w.text):
            paths = yield from search(window, root, _WIDE_BEAM, is_final, reached)
            best = max([best, *self.options(paths, origin, span, before)], key=attrgetter("score"))
        return best.path, best.words

    def answers(
        self, window: Window, root: TokenNode, paths: list[Path], origin: float, span: tuple[float, float]
    ) -> Passes[list[tuple[Option, tuple[float, ...]]]]:
        """For one word: Whisper's paths and the hybrid's word as Whisper scores it, each with its `answer_evidence`."""
        heard = self.timeline.words(*span)
        tokens = [token for token in map(self.whisper.tokens.find, answer_spellings(heard)) if token]
        if tokens and not any(path.tokens[:1] == (token,) for path in paths for token in tokens):
            paths = paths + (yield from search(window, window.narrowed(root, tokens), _STEP_BEAM, is_final=True))
        return [(option, answer_evidence(option.words, heard)) for option in self.options(paths, origin, span, "")]

    def options(self, paths: Sequence[Path], origin: float, span: tuple[float, float], before: str) -> Iterator[Option]:
        heard = [] if self._translates else self.timeline.words(*span)
        for path in paths:
            words = self.words_of(path, origin, span, before)
            support, missed = sum(word.support * len(word.words) for word in words), _missed(heard, words)
            yield Option(path.score + _SUPPORT_WEIGHT * support - _MISS_WEIGHT * missed, missed, path, words)

    def is_answer(self, start: float, end: float) -> bool:
        """Whether this may be one English word that goes on from no sentence."""
        first, last = self.timeline.trimmed(start, end)
        goes_on = self._earlier and not self._earlier[-1].text.endswith((".", "?", "!"))
        is_short = last - first <= _LONGEST_ANSWER_SECONDS and len(self.timeline.words(start, end)) <= 2
        return self.language == "en" and is_short and not goes_on

    def capitalized(self, words: list[WrittenWord], before: Sequence[WrittenWord] = ()) -> list[WrittenWord]:
        """Whisper often begins a window in lower case, as if it were cut from a sentence. A prompt may ask for that."""
        last = (before or self._earlier)[-1:]
        starts_sentence = last[0].text.endswith((".", "?", "!")) if last else not self._keeps_lower_case
        if words and words[0].text.islower() and starts_sentence:
            return [words[0].rewritten(words[0].text[0].upper() + words[0].text[1:]), *words[1:]]
        return words

    def is_speech(self, words: Sequence[WrittenWord], no_speech: float, start: float, end: float) -> bool:
        """Whether these words were said, or invented for a noise."""
        return is_speech(speech_evidence(voice_evidence(self.timeline, start, end), words, no_speech))

    def transcribe(self, start: float, end: float, runs: Sequence[Run] = ()) -> list[WrittenWord]:
        """The words of a finished stretch of any length. They prompt what follows."""
        words: list[WrittenWord] = []
        for run in runs or self.language_runs(start, end):
            self.languages.choose(run.language, run.is_sure)
            for left, right in itertools.pairwise(self.timeline.cuts(run.start, run.end, LONGEST_SECONDS)):
                self.remember(found := self.capitalized(self._transcribe_window(left, right)))
                words += found
        return words

    def draft(self, start: float, end: float) -> list[WrittenWord]:
        """The words of an unfinished stretch. They prompt nothing."""
        self.languages.choose(*self.language_of(start, end))
        spans = itertools.pairwise(self.timeline.cuts(start, end, LONGEST_SECONDS))
        return self.capitalized([word for span in spans for word in self._transcribe_window(*span)])

    def _transcribe_window(self, start: float, end: float, depth: int = 0) -> list[WrittenWord]:
        """The words of at most 30 s."""
        origin = self.timeline.on_frame(start)
        if end - origin < 0.05:
            return []
        window = self.new_window(end - origin + 0.1)
        window.hear(self.timeline.audio(origin, end))
        # A retry has no prompt, since the prompt may have caused the skip.
        root = self.whisper.run(window.force([] if depth else self.prompt(origin), self.language, []))
        best = self.whisper.run(self.best_path(window, root, origin, (origin, end), is_final=True))[1]
        if best and not self.is_speech(best, window.no_speech, origin, end):
            best = []
        elif not depth:
            self.check_language(window, best, origin, end)
        del window, root
        return best if self._translates else self.completed(best, origin, end, depth)

    def gaps(self, words: Sequence[WrittenWord], start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """Stretches of speech with no word of Whisper's: the index of the word after each, its start and its end."""
        edges = zip([start, *(word.end for word in words)], [*(word.start for word in words), end], strict=True)
        for index, (left, right) in enumerate(edges):
            if right - left > 0.2 and (span := self._skipped(left, right, is_alone=not words)):
                yield index, max(left, span[0] - MARGIN_SECONDS), min(right, span[1] + MARGIN_SECONDS)

    def _skipped(self, start: float, end: float, is_alone: bool) -> tuple[float, float] | None:
        """Voice activity finds a long skip in any language. The hybrid's words can show a shorter one."""
        timeline, seconds = self.timeline, self.timeline.speech_seconds(start, end)
        if seconds >= SKIPPED_SECONDS and has_voice(timeline, start, end):
            return timeline.trimmed(start, end)
        if heard := timeline.words(start, end):
            is_apart = is_alone or min(heard[0].start - start, end - heard[-1].end) > 0.15
            is_phrase = len(heard) >= _PHRASE_WORDS and seconds >= _PHRASE_SECONDS
            if is_phrase or (is_apart and mean_confidence(heard) >= _SURE_HYBRID):
                return heard[0].start, heard[-1].end
        return None

    def completed(self, words: Sequence[WrittenWord], start: float, end: float, depth: int = 0) -> list[WrittenWord]:
        """`words` with their gaps filled: each stretch that Whisper skipped is transcribed alone."""
        whole = list(words)
        for index, left, right in reversed(list(self.gaps(words, start, end))):
            if depth >= _DEEPEST_RETRY or (depth and not words):
                whole[index:index] = self._hybrid_words(left, right)
                continue
            # The first word after a skip is often placed where the skip began, so a doubtful one is redone too.
            first = index - (index > 0 and not whole[index - 1].support and left - whole[index - 1].start < 1.0)
            left = (
                max(whole[first].start - MARGIN_SECONDS, whole[first - 1].end if first else start)
                if first < index
                else left
            )
            found = self._transcribe_window(left, right, depth + 1)
            if found and first and _is_same(found[0], whole[first - 1]):
                del found[0]
            if found and index < len(whole) and _is_same(found[-1], whole[index]):
                del found[-1]
            if found:
                whole[first:index] = found
        return whole

    def _hybrid_words(self, start: float, end: float) -> list[WrittenWord]:
        """The last resort, where Whisper has failed twice."""
        heard = self.timeline.words(start, end)
        if self.language != "en" or mean_confidence(heard) < _SURE_HYBRID:
            return []
        timed = (
            word._replace(start=max(word.start, start), end=min(word.end, end), written=word.word) for word in heard
        )
        return [
            WrittenWord(tuple(self.whisper.tokens.encode(f" {word.word}")), (word,), word.confidence, word.confidence)
            for word in timed
        ]


def _missed(heard: Sequence[DecodedWord], words: Sequence[WrittenWord]) -> float:
    """The summed confidence of the hybrid's words where Whisper has none."""
    middles = (((word.start + word.end) / 2, word.confidence) for word in heard)
    return sum(sure for time, sure in middles if not any(word.start <= time <= word.end for word in words))


def _is_same(found: WrittenWord, neighbour: WrittenWord) -> bool:
    """The edges of a stretch are not exact, so a neighbour may be heard twice."""
    return found.spoken == neighbour.spoken and (not found.support or abs(found.start - neighbour.start) < 0.1)
