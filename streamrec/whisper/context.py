"""What one stream carries from window to window, and how a finished stretch of its audio is transcribed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from operator import itemgetter

from ..contracts.family import Hints
from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord, mean_confidence
from .model import Passes, Whisper
from .own_words import own_words_of
from .search import Beam, Path, search
from .spec import FRAME_SECONDS
from .window import TokenNode, Window
from .words import WrittenWord, written_words

_STEP_BEAM, FULL_BEAM, _WIDE_BEAM = Beam(3, 1.5), Beam(5, 4.0), Beam(10, 9.0, is_distinct=True)
MARGIN_SECONDS = 0.2
"""Audio that a window includes before and after the speech."""
LONGEST_SECONDS = 29.0
_PROMPT_TOKENS, _USERS_PROMPT_TOKENS = 32, 48
_SUPPORT_WEIGHT, _MISS_WEIGHT = 0.7, 1.0
"""In nats, for each confident word of the hybrid's: a path's bonus for sharing it, and its penalty for a gap there."""
_MISSED_IN_A_NUMBER = 1.5
_PROMPT_LIFE_SECONDS = 30.0
_SURE_LANGUAGE, _ENOUGH_FOR_LANGUAGE_SECONDS, _LONGEST_DETECTION_SECONDS = 0.7, 1.0, 5.0
_SKIPPED_SECONDS, _SKIPPED_WORDS = 0.8, 3
_SURE_HYBRID = 0.8
_DEEPEST_RETRY = 2


class Context:
    def __init__(self, whisper: Whisper, quality: str, timeline: Timeline, hints: Hints, threads: int = 0) -> None:
        self.whisper, self.quality, self.timeline, self.hints, self._threads = (
            whisper,
            quality,
            timeline,
            hints,
            threads,
        )
        self._languages = [code for code in hints.languages if code in whisper.languages] or whisper.languages
        self._is_detecting = len(self._languages) > 1
        self.language = "en" if "en" in self._languages else self._languages[0]
        self.own_words = own_words_of(whisper.tokens, hints.vocabulary)
        self._earlier: list[WrittenWord] = []
        most, text = min(_USERS_PROMPT_TOKENS, whisper.spec.positions // 8), " ".join(hints.prompt.split())
        self._users_prompt = whisper.tokens.encode(f" {text}")[-most:] if text else []
        self._keeps_lower_case = text.islower()

    def new_window(self, most_seconds: float) -> Window:
        return Window(self.whisper, most_seconds, self.own_words.bias, self._threads)

    def remember(self, words: Sequence[WrittenWord]) -> None:
        """Keep finished words as the prompt for later windows."""
        self._earlier = [*self._earlier, *words][-_PROMPT_TOKENS:]

    def prompt(self, time: float) -> list[int]:
        tokens: list[int] = []
        if self._earlier and 0 <= time + 1 - self._earlier[-1].end < _PROMPT_LIFE_SECONDS:
            for word in reversed(self._earlier):
                if len(tokens) + len(word.tokens) > min(_PROMPT_TOKENS, self.whisper.spec.positions // 4):
                    break
                tokens[:0] = word.tokens
        return self._users_prompt + tokens

    def detect_language(self, window: Window, start: float, end: float, is_binding: bool) -> None:
        """Update the language. It is fixed for the stream once confident and `is_binding`: words will follow."""
        if self._is_detecting:
            chances = window.language_probabilities()
            language = max(self._languages, key=chances.__getitem__)
            if language != self.language:
                self.language, self._earlier = language, []
            share = chances[language] / sum(map(chances.__getitem__, self._languages))
            is_long = self.timeline.speech_seconds(start, end) >= _ENOUGH_FOR_LANGUAGE_SECONDS
            self._is_detecting = not (is_binding and is_long and share >= _SURE_LANGUAGE)

    def may_change_language(self, seconds: float) -> bool:
        """Whether detection is still open `seconds` into an utterance. No word is committed while it is."""
        return self._is_detecting and seconds < _LONGEST_DETECTION_SECONDS

    def words_of(self, path: Path, origin: float, span: tuple[float, float], before: str = "") -> list[WrittenWord]:
        words = written_words(self.whisper.tokens, path, self.language, self.timeline, origin, span, before)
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
        heard, reached = self.timeline.words(*span), round((span[0] - origin) / FRAME_SECONDS)

        def options(paths: Sequence[Path]) -> Iterator[tuple[float, float, Path, list[WrittenWord]]]:
            for path in paths:
                words = self.words_of(path, origin, span, before)
                support, missed = sum(word.support * len(word.words) for word in words), _missed(heard, words)
                yield path.score + _SUPPORT_WEIGHT * support - _MISS_WEIGHT * missed, missed, path, words

        paths = yield from search(window, root, FULL_BEAM if is_final else _STEP_BEAM, is_final, reached)
        best = max(options(paths), key=itemgetter(0))
        # Whisper drops parts of numbers, like the cents of a price. The gap is too short to transcribe alone.
        if is_final and best[1] >= _MISSED_IN_A_NUMBER and any(map(str.isdigit, "".join(w.text for w in best[3]))):
            paths = yield from search(window, root, _WIDE_BEAM, is_final, reached)
            best = max([best, *options(paths)], key=itemgetter(0))
        return best[2:]

    def capitalized(self, words: list[WrittenWord], before: Sequence[WrittenWord] = ()) -> list[WrittenWord]:
        """Whisper often begins a window in lower case, as if it were cut from a sentence. A prompt may ask for that."""
        last = (before or self._earlier)[-1:]
        starts_sentence = last[0].text.endswith((".", "?", "!")) if last else not self._keeps_lower_case
        if words and words[0].text.islower() and starts_sentence:
            return [words[0].rewritten(words[0].text[0].upper() + words[0].text[1:]), *words[1:]]
        return words

    def is_speech(self, words: Sequence[WrittenWord], no_speech: float, start: float, end: float) -> bool:
        """Whether these words were said, or invented for a noise. One decoder's doubt needs the other's certainty."""
        if not words:
            return False
        heard = self.timeline.words(start, end)
        certainty = math.exp(sum(math.log(max(word.probability, 1e-3)) for word in words) / len(words))
        support = sum(word.support for word in words)
        if support >= 1.5:
            return True
        if support >= 0.3:
            return no_speech < 0.8
        if not heard:
            return no_speech < 0.3 and certainty > 0.5
        is_long = self.timeline.speech_seconds(start, end) >= 2
        return no_speech < 0.2 or (no_speech < (0.6 if is_long else 0.5) and certainty > (0.2 if is_long else 0.35))

    def transcribe(self, start: float, end: float) -> list[WrittenWord]:
        """The words of a finished stretch of any length. They prompt what follows."""
        words: list[WrittenWord] = []
        for left, right in itertools.pairwise(self.timeline.cuts(start, end, LONGEST_SECONDS)):
            self.remember(found := self.capitalized(self._transcribe_window(left, right)))
            words += found
        return words

    def _transcribe_window(self, start: float, end: float, depth: int = 0) -> list[WrittenWord]:
        """The words of at most 30 s."""
        origin = self.timeline.on_frame(start)
        if end - origin < 0.05:
            return []
        window = self.new_window(end - origin + 0.1)
        window.hear(self.timeline.audio(origin, end))
        if not depth:
            self.detect_language(window, origin, end, is_binding=True)
        # A retry has no prompt, since the prompt may have caused the skip.
        root = self.whisper.run(window.force([] if depth else self.prompt(origin), self.language, []))
        best = self.whisper.run(self.best_path(window, root, origin, (origin, end), is_final=True))[1]
        if not self.is_speech(best, window.no_speech, origin, end):
            best = []
        del window, root
        return self.completed(best, origin, end, depth)

    def gaps(self, words: Sequence[WrittenWord], start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """Stretches of speech with no word of Whisper's: the index of the word after each, its start and its end."""
        edges = zip([start, *(word.end for word in words)], [*(word.start for word in words), end], strict=True)
        for index, (left, right) in enumerate(edges):
            if right - left > 0.2 and (heard := self.timeline.words(left, right)):
                is_long = len(heard) >= _SKIPPED_WORDS and self.timeline.speech_seconds(left, right) >= _SKIPPED_SECONDS
                is_apart = heard[0].start - left > 0.15 and right - heard[-1].end > 0.15
                if is_long or ((is_apart or not words) and mean_confidence(heard) >= _SURE_HYBRID):
                    yield index, max(left, heard[0].start - MARGIN_SECONDS), min(right, heard[-1].end + MARGIN_SECONDS)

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
