"""Finds a command inside an utterance that other speech, like a television's, keeps open.

An embedded search says where the grammar's words are. Loudness says which words around them the same voice said. That
stretch is then judged like an utterance of its own, so "don't" before a command rejects it as it does in a quiet room.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...hybrid.context import DecodingContext
from ...hybrid.decoder import HybridDecoder
from ...hybrid.levels import SILENT, favour_silence, frame_powers, levels, peak, speech_level
from ...hybrid.search.confidence import is_negation
from ...hybrid.search.embedded import embedded_search, grammar_words, is_grammar_word
from ...hybrid.search.search import PathWord, Search, SearchResult
from ...hybrid.voice import is_speech
from ...util.arrays import Floats

Cause = Literal["pause", "length", "end"]

# In frames of 20 ms.
_WAIT = 40
"""A command is complete when its speaker has added nothing for this long."""
_REACH = 40
"""The longest gap between words of one voice that still belong together."""
_LONGEST_PAUSE = 80
_BACKGROUND, _LONG_SPEECH, _SHORT_SPEECH = 200, 50, 15
_NEGATION_REACH = 125
_MARGIN = 5
_LEAST_OTHER_SPEECH, _LEAST_UNEXPLAINED = 12, 25
_SET_APART = 15
_LONGEST_BACKGROUND = 1250
"""Background speech longer than this is cut, unless a command is under way."""
# In dB, from the command's loudest 100 ms or from the background's.
_SAME_VOICE, _ALWAYS_SAME_VOICE, _NEGATING_VOICE, _SOFTEST_WORD = 14.0, 4.0, 9.0, 22.0
_LEAST_CONTRAST, _CLEAR_CONTRAST, _ABOVE_BACKGROUND = 5.0, 8.0, 3.0
_ILL_FITTING = 0.7
"""A word's acoustic cost per frame."""
_BACKGROUND_COST = 1.6
"""The most that silence scores below the best state, in a frame that is no louder than the background."""
_ENTRY_COST, _BEAM = 2.0, 14.0
_TRIAL_SHARE = 0.5
"""A candidate needs only this share of the threshold, since rescoring may still raise its confidence."""


class _Span(NamedTuple):
    start: int
    end: int


class CommandFinder:
    """Follows the hybrid under one grammar. It searches only once there is speech that the grammar does not explain."""

    def __init__(self, context: DecodingContext) -> None:
        self.context = context
        self._voice: object = None
        self._is_searching = False
        self.earlier_level: float | None = None
        """The level of other speech just before this utterance."""

    @cached_property
    def _search(self) -> Search:
        return embedded_search(self.context.hmm, self.context.graph, _ENTRY_COST, _BEAM)

    @cached_property
    def _trial(self) -> Search:
        return self.context.new_search()

    def follow(self, hybrid: HybridDecoder, scores: Floats) -> None:
        """After the hybrid has taken these scores."""
        if hybrid.voice is not self._voice:  # It has restarted.
            self._voice, self._is_searching = hybrid.voice, False
            self._words: Sequence[PathWord] = ()
            self._powers, self._is_speech = np.zeros(0), np.zeros(0, bool)
            self._tried: set[_Span] = set()
            self._found: tuple[_Span, Floats] | None = None
        if not self._is_searching:
            if not self._has_other_speech(hybrid) or (so_far := hybrid.buffer.scores()) is None:
                return
            self._is_searching, scores = True, so_far
            self._search.restart(at_start=False)
        self._powers = np.append(self._powers, frame_powers(hybrid.buffer.audio(self._now, self._now + len(scores))))
        self._is_speech = np.append(self._is_speech, is_speech(scores))
        self._search.advance(scores)
        self._words = self._search.best_path().words

    def endpoint(self, hybrid: HybridDecoder, cause: Cause | None, may_end: bool = True) -> Cause | None:
        """Why the utterance ends here, given what the endpoint rules say. It may narrow the hybrid to a command.

        Unless it `may_end`, a command is kept until there is another cause.
        """
        if hybrid.voice is not self._voice or not self._is_searching:
            return cause
        is_silent = hybrid.voice.trailing_silence >= _WAIT
        is_last, is_under_way = cause in ("end", "length") or (cause == "pause" and is_silent), False
        for span, background in () if self._found else self._candidates():
            if not self._is_among_other_speech(span):
                break
            if span in self._tried:
                continue
            is_over = is_last or self._now - span.end >= _WAIT
            whole = self._with_soft_ends(hybrid, span, background) if is_over and background is not None else span
            if self._now - whole.end < _WAIT and not is_last:
                is_under_way = True
                continue
            self._tried.add(span)
            for each in dict.fromkeys([whole, span]):
                if not self._found and (scores := self._accepted(hybrid, each, background)) is not None:
                    self._found = each, scores
            if self._found:
                break
        if self._found and (may_end or cause):
            hybrid.narrow(max(self._found[0].start - _MARGIN, 0), self._found[1])
            return "end"
        # The hybrid's own path runs through the other speech, so it cannot tell that a command is complete.
        if is_under_way and not is_silent:
            return None
        is_idle = self._now >= _LONGEST_BACKGROUND and may_end and not self.is_under_way
        return cause or ("length" if is_idle else None)

    @property
    def is_under_way(self) -> bool:
        """Whether a command may have begun, also a long one like a dictated note."""
        if not self._is_searching:
            return True
        own = grammar_words(self._words)
        if (
            own
            and self.context.has_free_slots
            and self._level(own[-1].start, own[-1].end) > self._level(0, self._now) - 9
        ):
            return self._level(self._now - _LONGEST_PAUSE, self._now) > self._level(0, self._now) - _NEGATING_VOICE
        return bool(own) and self._now - own[-1].end < _LONGEST_PAUSE

    @property
    def _now(self) -> int:
        return len(self._powers)

    def _has_other_speech(self, hybrid: HybridDecoder) -> bool:
        if self.context.has_free_slots:  # A free slot matches any speech.
            return hybrid.voice.speech_frames >= 2 * _LEAST_UNEXPLAINED
        voice, words = hybrid.voice, hybrid.path.words
        fitting = [word for word in words if word.acoustic_cost < _ILL_FITTING * (word.end - word.start)]
        unexplained = voice.speech_frames - sum(word.end - word.start for word in fitting)
        # The last word may stretch over faint speech, so its end time is unreliable.
        goes_on = bool(fitting) and voice.frames - voice.trailing_silence - fitting[-1].start >= _LONG_SPEECH
        return goes_on or unexplained >= _LEAST_UNEXPLAINED + _SET_APART

    def _level(self, start: int, end: int) -> float:
        return peak(self._powers[max(start, 0) : max(end, 0)])

    def _candidates(self) -> Iterator[tuple[_Span, float | None]]:
        """Where a command may be, the likeliest first, each with the level of the speech behind it."""
        heard, own = levels(self._powers), grammar_words(self._words)
        level = {word.start: float(heard[word.start : word.end].max(initial=SILENT)) for word in self._words}
        if not (run := self._grammar_run(own, level) or self._loud_run(level)):
            return
        loudest, background = self._level(*run), self._background(run)
        near = [word for word in own if level[word.start] >= loudest - _SOFTEST_WORD]
        floors = [loudest - _SAME_VOICE]
        if background is not None:
            surest = min(loudest - _ALWAYS_SAME_VOICE, max(background + _CLEAR_CONTRAST, floors[0]))
            floors = [min(max(floors[0], background + _ABOVE_BACKGROUND), surest), surest]
        command = _grown(run, [word for word in near if level[word.start] >= floors[0]], _LONGEST_PAUSE)
        for floor in floors:
            span = _grown(command, [word for word in self._words if level[word.start] >= floor], _REACH)
            span = _grown(span, near, _SET_APART)
            # A word that has not ended yet is on no path.
            is_going_on = self._now <= span.end + _WAIT + 20 and self._level(span.end + 10, self._now) >= floor
            yield (_Span(span.start, self._now) if is_going_on else span), background
        is_whole = command == run and not self.context.has_free_slots
        if is_whole and sum(run.start <= word.start < run.end for word in own) >= 3 and self._is_set_apart(run):
            yield run, background

    def _grammar_run(self, own: Sequence[PathWord], level: Mapping[int, float]) -> _Span | None:
        """The grammar's latest loud words, unless other words are much louder."""
        since = self._now - _LONGEST_PAUSE - _WAIT
        if self.context.has_free_slots and own:  # The slot may have gone on for long since.
            since = own[-1].end - _BACKGROUND
        if not (recent := [word for word in own if word.end > since]):
            return None
        seed = max(recent, key=lambda word: level[word.start])
        if level[seed.start] < self._level(self._now - _LONGEST_PAUSE, self._now) - _SAME_VOICE:
            return None
        near = [word for word in own if level[word.start] >= level[seed.start] - _SOFTEST_WORD]
        return _grown(_Span(seed.start, seed.end), near, _SET_APART)

    def _loud_run(self, level: Mapping[int, float]) -> _Span | None:
        """The latest words that stand out from other speech. The filler may have won over a command in them."""
        if not (recent := [word for word in self._words if word.end > self._now - _LONGEST_PAUSE]):
            return None
        seed = max(recent, key=lambda word: level[word.start])
        loud = [word for word in self._words if level[word.start] >= level[seed.start] - _CLEAR_CONTRAST]
        run = _grown(_Span(seed.start, seed.end), loud, _REACH)
        background = self._background(run)
        return run if background is not None and background < self._level(*run) - _CLEAR_CONTRAST else None

    def _is_set_apart(self, span: _Span) -> bool:
        before, after = self._is_speech[: max(span.start - 2, 0)][-_SET_APART:], self._is_speech[span.end + 2 :]
        return not before.any() and not after[:_SET_APART].any()

    def _background(self, run: _Span) -> float | None:
        """The level of the speech around a command, if there is some and it is softer.

        One voice also grows softer as it goes on, so little speech needs much contrast to count as another.
        """
        loudest = self._level(*run)
        before = slice(max(run.start - _BACKGROUND, 0), max(run.start - _SET_APART, 0))
        after = slice(run.end + _SET_APART, None)
        for frames, least_speech, contrast in (
            (before, _LONG_SPEECH, _LEAST_CONTRAST),
            (before, _SHORT_SPEECH, _CLEAR_CONTRAST),
            (after, _SHORT_SPEECH, _SAME_VOICE),
        ):
            level = speech_level(self._powers[frames], self._is_speech[frames], least_speech)
            if level is not None and level < loudest - contrast:
                return level
        earlier = self.earlier_level if run.start < _BACKGROUND else None
        return earlier if earlier is not None and earlier < loudest - _CLEAR_CONTRAST else None

    def _is_among_other_speech(self, span: _Span) -> bool:
        """Speech that is mostly the grammar's words is the same command, however soft, as in a string of digits."""
        outside = self._is_speech.copy()
        outside[span.start : span.end] = False
        own = sum(outside[word.start : word.end].sum() for word in grammar_words(self._words))
        return bool(outside.sum() - own >= max(_LEAST_OTHER_SPEECH, own))

    def _is_negated(self, span: _Span) -> bool:
        least = self._level(*span) - _NEGATING_VOICE
        before = itertools.takewhile(lambda word: word.start < span.start or not is_grammar_word(word), self._words)
        return any(
            is_negation(word.word)
            and span.start - _NEGATION_REACH <= word.start < span.end
            and self._level(word.start, word.end) >= least
            for word in before
        )

    def _with_soft_ends(self, hybrid: HybridDecoder, span: _Span, background: float) -> _Span:
        """A command's first and last words may be no louder than the background, and only the grammar can tell them."""
        first, end = max(span.start - _REACH, 0), min(span.end + _LONGEST_PAUSE, self._now)
        is_faint = levels(self._powers)[first:end] < background
        is_faint[: span.start - first] = is_faint[span.end - first :] = True
        scores = np.concatenate(hybrid.buffer.parts())[first:end]
        result = self._decode(favour_silence(scores, self.context.hmm.state_bias, _BACKGROUND_COST, is_faint))
        found = self.context.interpret([word.word for word in result.words]) if result.complete else None
        if found is None:
            return span
        # A free slot would take the background's words too.
        fixed = [word for index, word in enumerate(result.words) if not any(index in slot for slot in found.free)]
        timed = [word._replace(start=first + word.start, end=min(first + word.end, end)) for word in fixed]
        return _grown(span, timed, _REACH)

    def _decode(self, scores: Floats) -> SearchResult:
        self._trial.restart(at_start=False)
        self._trial.advance(scores)
        return self._trial.finish(self.context.sentences_wanted)

    def _accepted(self, hybrid: HybridDecoder, span: _Span, background: float | None) -> Floats | None:
        """The scores of the span and its margins, if the grammar accepts them."""
        if self._is_negated(span):
            return None
        first, end, bias = max(span.start - _MARGIN, 0), span.end + _MARGIN, self.context.hmm.state_bias
        scores = np.concatenate(hybrid.buffer.parts())[first:end]
        speech_frames = int(is_speech(scores[span.start - first : span.end - first]).sum())
        if background is not None:
            is_faint = levels(self._powers)[first:end] < background
            scores = favour_silence(scores, bias, _BACKGROUND_COST, is_faint)
        for margin in slice(span.start - first), slice(span.end - first, None):
            scores = favour_silence(scores, bias, 0.0, margin)
        verdict = self.context.judge(self._decode(scores), lambda: scores, speech_frames)
        return scores if verdict.confidence >= max(self.context.threshold * _TRIAL_SHARE, 0.01) else None


def _grown(span: _Span, words: Sequence[PathWord], reach: int) -> _Span:
    start, end = span
    for word in reversed(words):
        if word.start < start <= word.end + reach:
            start = word.start
    for word in words:
        if word.start - reach <= end < word.end:
            end = word.end
    return _Span(start, end)
