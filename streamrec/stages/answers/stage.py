"""Favours the expected kind of answer in dictation, writes it, and gives long numbers to both recognizers."""

import itertools
import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...contracts.family import Scorer
from ...contracts.stage import Stage, StreamState
from ...contracts.timeline import FRAME_SECONDS, Timeline
from ...contracts.utterance import DecodedWord, Hypothesis, Result, Sentence, Utterance, mean_confidence
from ...events import Alternative
from ...hybrid.acoustic.network import silence_scores
from ...hybrid.model import Model
from ...hybrid.processors import Decoding, SearchProcessor
from ...hybrid.search.embedded import grammar_words, is_grammar_word
from ...text.writing import speaks
from ...util.arrays import Floats
from ..rescoring.costs import Costs
from ..rescoring.homophones import Homophones
from ..rescoring.sentences import closing_mark, differences, with_written_forms
from .decoder import AnswerDecoder, Expectation, Stretch
from .forms import answers_in, as_one_word, digits_of, with_written_answers
from .kinds import CORRECTING, FILLERS, split_kind
from .rules import is_answer
from .spans import digit_strings, expected_spans

_CONTEXT_WORDS = 3
_MARGIN_SECONDS, _KEPT_SECONDS, _LONGEST_SECONDS = 0.3, 30.0, 28.0
_LONGEST_PAUSE_SECONDS = 8.0
"""Within an answer that is spread over utterances."""
_SHARPNESS = 0.3
_MOST_COST_A_FRAME = 0.6
"""Of an answer in what dictation took for a noise."""


class AnswerStage(Stage, SearchProcessor):
    """It comes first, so that the other stages get the words and their written form."""

    def __init__(self, stream: StreamState, model: Model, wrong: Callable[[], frozenset[Sentence]]) -> None:
        """`wrong` gives the sentences that the client has ruled out."""
        super().__init__(stream)
        self._model, self._wrong = model, wrong
        self._decoders: dict[str, AnswerDecoder] = {}
        self._suspended: deque[tuple[float, list[Floats]]] = deque()
        """The start and the scores of the utterances whose words come late."""
        self._config, self._begun = stream.config, list[str]()
        """The words of the earlier utterances of an answer that is not yet whole."""
        self._words_end = 0.0

    def begin(self) -> None:
        self._suspended.clear()
        self._begun, self._words_end = [], self.stream.timeline.origin

    def start(self, utterance: Decoding) -> None:
        self._decoding = utterance

    def suspend(self, number: int, draft: Result) -> None:
        buffer = self._decoding.buffer
        self._suspended.append((buffer.time(0), buffer.parts()))
        while len(self._suspended) > 2 and self._suspended[1][0] < buffer.time(0) - _KEPT_SECONDS:
            self._suspended.popleft()

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis | None:
        """Words that may yet be decoded again stay uncommitted."""
        words, stream = hypothesis.words, self.stream
        if self._decoding.context.grammar or not (stream.config.expect or stream.family):
            return hypothesis
        held = 0
        if not stream.config.expect:
            spans = digit_strings(words, stream.timeline.draft, may_grow=True)
            held = next((span.start for span in spans if span.start >= shown.committed), len(words))
        if (held := max(held, shown.committed)) >= hypothesis.committed:
            return hypothesis
        return Hypothesis([*words[:held], *(w._replace(stability=min(w.stability, 0.99)) for w in words[held:])], held)

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        config, result = self.stream.config, utterance.result
        if config is not self._config or utterance.start > self._words_end + _LONGEST_PAUSE_SECONDS:
            self._config, self._begun = config, []
        is_dictation = utterance.is_dictated or not self._decoding.context.grammar
        if is_dictation and speaks(["en"], result.language):
            if config.expect:
                utterance = self._with_answer(utterance, *split_kind(config.expect))
            elif utterance.is_dictated and self.stream.family and self.stream.family.can_score:
                spans = digit_strings(result.words, timeline.words(utterance.start - 1, timeline.end))
                utterance = self._decoded(utterance, "digits", spans, Expectation(is_expected=False))
        if utterance.result.words:
            self._words_end = utterance.result.words[-1].end
        return utterance

    def _with_answer(self, utterance: Utterance, kind: str, count: int | None) -> Utterance:
        own = utterance.result.words
        if not utterance.committed and not self._suspended and (scores := self._decoding.buffer.scores()) is not None:
            heard, marked = self._embedded(kind, scores)
            if marked and not (own and utterance.is_dictated):
                utterance = utterance.with_words(heard)
            begun = len(self._digits(self._begun))
            counts = tuple({count - begun, count}) if count else ()
            spans = expected_spans(kind, utterance.result.words, marked) if marked or utterance.is_dictated else []
            utterance = self._decoded(utterance, kind, spans, Expectation(True, counts), is_doubted=not own)
        words = with_written_answers(kind, utterance.result.words, utterance.committed)
        value = self._value(kind, count, [word.word for word in words if word.word not in FILLERS])
        fields = utterance.fields if value is None else {**utterance.fields, "values": {"answer": value}}
        is_constrained = utterance.is_constrained or bool(answers_in(kind, [word.word for word in words]))
        return utterance.with_words(words)._replace(fields=fields, is_constrained=is_constrained)

    def _value(self, kind: str, count: int | None, said: list[str]) -> Any:
        """That of the answer so far. A count of digits and an address must be whole."""
        is_new = bool(CORRECTING.intersection(said[:2])) or len(self._digits(said)) == count
        so_far = said if is_new or kind not in ("digits", "spelling", "email") else [*self._begun, "|", *said]
        if kind == "email":
            so_far = [word for word in so_far if word != "|"]
        parts = [each for is_gap, run in itertools.groupby(so_far, "|".__eq__) for each in answers_in(kind, list(run))]
        value = parts[0].value if len(parts) == 1 else None
        if kind in ("digits", "spelling"):
            value = "".join(part.value for part in parts) if answers_in(kind, said) else None
            value = next((part.value for part in parts[-1:] if len(part.value) == count), value)
        is_over = value is not None and (len(value) >= count if count else kind == "email")
        self._begun = [] if is_over else so_far[-200:]
        return value if value is not None and (not count or len(value) == count) else None

    def _digits(self, said: Sequence[str]) -> str:
        runs = (list(run) for _, run in itertools.groupby(said, "|".__eq__))
        return "".join(answer.value for run in runs for answer in answers_in("digits", run))

    def _decoder(self, kind: str) -> AnswerDecoder:
        if kind not in self._decoders:
            self._decoders[kind] = AnswerDecoder(self._model, kind)
        return self._decoders[kind]

    def _embedded(self, kind: str, scores: Floats) -> tuple[list[DecodedWord], list[DecodedWord]]:
        """The built-in model's words when it favours answers, and those among them that are one."""
        path, time = self._decoder(kind).embedded(scores), self._decoding.buffer.time
        plain = [(grammar_words([word]) or [word])[0] for word in path]
        words = [DecodedWord(word.word, time(word.start), time(min(word.end, len(scores))), 0.5) for word in plain]
        said, marked = [word.word for word in words], list[DecodedWord]()
        for is_marked, run in itertools.groupby(range(len(path)), lambda index: is_grammar_word(path[index])):
            span = range((indices := list(run))[0], indices[-1] + 1)
            marked += words[span.start : span.stop] if is_marked and is_answer(kind, said, span) else []
        return words, marked

    def _decoded(
        self, utterance: Utterance, kind: str, spans: Sequence[range], expectation: Expectation, is_doubted: bool = False
    ) -> Utterance:
        result, decoder = utterance.result, self._decoder(kind)
        for span in reversed([span for span in spans if span and span.start >= utterance.committed]):
            words = result.words
            said = tuple(word.word for word in words)
            first, end = max(span.start - _CONTEXT_WORDS, 0), span.stop + _CONTEXT_WORDS
            start, stop = self._times(utterance, words, first, end)
            if not 0 < stop - start < _LONGEST_SECONDS:
                continue
            before, own, after = said[first : span.start], said[span.start : span.stop], said[span.stop : end]
            stretch, head, tail = Stretch(before, own, after, self._scores(start, stop)), said[: span.start], said[span.stop :]
            wrong = {each[len(head) : len(each) - len(tail)] for each in self._wrong() if each[: len(head)] == head}
            scorer = partial(self._scorer, start, stop, len(span) == len(said)) if utterance.is_dictated else None
            scorer = scorer if self.stream.family and self.stream.family.can_score else None
            costs = decoder.costs(stretch, expectation._replace(is_wrong=wrong.__contains__), scorer)
            best = next(iter(costs), None)
            if not best or not (aligned := decoder.align((*before, *best, *after), stretch.scores)):
                continue
            path = aligned.words[len(before) : len(before) + len(best)]
            if is_doubted and sum(w.acoustic_cost for w in path) > _MOST_COST_A_FRAME * sum(w.end - w.start for w in path):
                return utterance.with_words(())
            if best == own and utterance.is_dictated and not is_doubted:
                continue
            chances = _chances(costs)
            new = [
                DecodedWord(w.word, start + w.start * FRAME_SECONDS, start + w.end * FRAME_SECONDS, _share(chances, best, n))
                for n, w in enumerate(path)
            ]
            words = _replaced(words, span, new, keeps_grouping=not expectation.is_expected)
            confidence = mean_confidence(words)
            rivals = [(" ".join((*head, *each, *tail)), min(chance, confidence)) for each, chance in chances.items()]
            rivals[0] = rivals[0][0], confidence
            listed = tuple(Alternative(text, round(chance, 4)) for text, chance in rivals[: self.stream.config.nbest])
            result = result._replace(words=words, confidence=confidence, alternatives=listed)
        return utterance._replace(result=result)

    def _times(self, utterance: Utterance, words: Sequence[DecodedWord], first: int, end: int) -> tuple[float, float]:
        """Of the audio that holds these words. Late words may lie in the utterances beside their own."""
        timeline, last = self.stream.timeline, words[min(end, len(words)) - 1]
        start = words[first].start if first else min(utterance.start, words[0].start) - _MARGIN_SECONDS
        stop = last.end + _MARGIN_SECONDS * (end >= len(words))
        if end >= len(words) and not self._suspended and utterance.cause != "length":
            stop = max(stop, utterance.end + _MARGIN_SECONDS)
        return timeline.on_frame(max(start, self._words_end)), timeline.on_frame(min(stop, timeline.judged))

    def _scores(self, start: float, stop: float) -> Floats:
        """What lies outside the utterances is silence."""
        buffer = self._decoding.buffer
        scores = silence_scores(round((stop - start) / FRAME_SECONDS), len(self._model.state_bias), -14.0).copy()
        for origin, parts in (*self._suspended, (buffer.time(0), buffer.parts())):
            first = round((origin - start) / FRAME_SECONDS)
            for part in parts:
                if first < len(scores) and first + len(part) > 0:
                    scores[max(first, 0) : first + len(part)] = part[max(-first, 0) : len(scores) - first]
                first += len(part)
        return scores

    def _scorer(self, start: float, stop: float, is_alone: bool) -> Scorer:
        """With no words around an answer, nothing tells "four" from "for"."""
        model, family = self._model, self.stream.family
        assert family

        def alike(word: str) -> Iterable[str]:
            sounds = model.lexicon.pronunciations(model.lexicon.number(word)) if is_alone else ()
            return (other for sound in sounds for other in model.part(Homophones).said(sound))

        return family.scorer(self.stream.timeline.audio(start, stop), "en", alike)


def _chances(costs: Costs) -> Costs:
    odds = {words: math.exp(_SHARPNESS * (min(costs.values()) - cost)) for words, cost in costs.items()}
    return {words: each / sum(odds.values()) for words, each in odds.items()}


def _share(chances: Costs, best: Sentence, index: int) -> float:
    """The probability of the sentences that have this word of the best one."""
    changed = (c for w, c in chances.items() if any(p.start <= index < p.stop for p, _ in differences(best, w)))
    return min(1 - sum(changed), 0.99)


def _replaced(
    words: Sequence[DecodedWord], span: range, new: Sequence[DecodedWord], keeps_grouping: bool
) -> list[DecodedWord]:
    old, digits = words[span.start : span.stop], digits_of([word.word for word in new])
    if keeps_grouping:
        text, each = " ".join(word.written for word in old if word.written), iter(digits)
        fits = len(re.findall(r"\d", text)) == len(digits) and not re.search(r"[^\W\d]|\d,\d{3}", text)
        return [*words[: span.start], *as_one_word(new, re.sub(r"\d", lambda _: next(each), text) if fits else digits + closing_mark(old)), *words[span.stop :]]
    return with_written_forms(words, [*words[: span.start], *new, *words[span.stop :]])
