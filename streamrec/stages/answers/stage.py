"""Favours the expected kind of answer in dictation, and has both recognizers decide on long numbers."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache, partial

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
from ..rescoring.sentences import differences
from .decoder import AnswerDecoder, Expectation, Stretch
from .forms import with_written_forms
from .kinds import split_kind
from .rules import CARRIERS, is_answer
from .spans import digit_strings, expected_spans
from .writer import AnswerWriter

_CONTEXT_WORDS = 3
_MARGIN_SECONDS, _KEPT_SECONDS, _LONGEST_SECONDS = 0.3, 30.0, 28.0
_SHARPNESS = 0.3
_MOST_COST_A_FRAME = 0.6
"""Of an answer in what dictation took for a noise."""
_NO_SPEECH_SCORE = -14.0


class AnswerStage(Stage, SearchProcessor):
    """It comes first, so that the other stages get its words."""

    def __init__(
        self, stream: StreamState, model: Model, writer: AnswerWriter, wrong: Callable[[], frozenset[Sentence]]
    ) -> None:
        """`wrong` gives the sentences that the client has ruled out."""
        super().__init__(stream)
        self._model, self._writer, self._wrong = model, writer, wrong
        self._decoder = cache(partial(AnswerDecoder, model))
        self._is_english = speaks(model.manifest.languages, "en")
        self._suspended: deque[tuple[float, list[Floats]]] = deque()
        """The start and the scores of each utterance whose words come late."""
        self._words_end = 0.0

    def begin(self) -> None:
        self._suspended.clear()
        self._words_end = self.stream.timeline.origin

    def start(self, utterance: Decoding) -> None:
        self._decoding = utterance

    def suspend(self, number: int, draft: Result) -> None:
        buffer = self._decoding.buffer
        self._suspended.append((buffer.time(0), buffer.parts()))
        while len(self._suspended) > 2 and self._suspended[2][0] < buffer.time(0) - _KEPT_SECONDS:
            self._suspended.popleft()

    def partial(self, hypothesis: Hypothesis, shown: Hypothesis) -> Hypothesis | None:
        """Words that may yet be decoded again stay uncommitted."""
        words, stream, held = hypothesis.words, self.stream, shown.committed
        if (
            held >= hypothesis.committed
            or self._decoding.context.grammar
            or not (stream.config.expect or stream.family)
        ):
            return hypothesis
        if not stream.config.expect:
            spans = digit_strings(words, stream.timeline.draft, may_grow=True)
            held = min([hypothesis.committed, *(span.start for span in spans if span.start >= held)])
        return Hypothesis([*words[:held], *(w._replace(stability=min(w.stability, 0.99)) for w in words[held:])], held)

    def process(self, utterance: Utterance, timeline: Timeline) -> Utterance:
        expect, result = self.stream.config.expect, utterance.result
        if self._is_english and speaks(["en"], result.language) and not utterance.has_grammar:
            if expect:
                utterance = self._with_answer(utterance, *split_kind(expect))
            elif self._can_score(utterance):
                for span in digit_strings(result.words, timeline.words(utterance.start - 1, timeline.end))[::-1]:
                    utterance = self._decoded(utterance, span, "digits", Expectation(is_expected=False))
        if utterance.result.words:
            self._words_end = utterance.result.words[-1].end
        return utterance

    def _with_answer(self, utterance: Utterance, kind: str, count: int | None) -> Utterance:
        original, marked = utterance, list[DecodedWord]()
        is_new = not (utterance.committed or self._suspended)
        if is_new and (scores := self._decoding.buffer.scores()) is not None:
            heard, marked = self._embedded(kind, scores, may_be_noise=not utterance.result.words)
            if marked and not (utterance.result.words and utterance.is_dictated):
                lead = list(itertools.takewhile(lambda word: word.word in CARRIERS, original.result.words))
                rest = [word for word in heard if not lead or (word.start + word.end) / 2 > lead[-1].end]
                utterance = utterance.with_words([*lead, *rest] if kind != "yes-no" and rest else heard)
        if not (marked or utterance.is_dictated):
            return utterance
        counts = (count - len(self._writer.begun(utterance)), count) if count else ()
        for span in expected_spans(kind, utterance.result.words, marked)[::-1]:
            utterance = self._decoded(utterance, span, kind, Expectation(is_expected=True, counts=counts))
        return original if tuple(word.word for word in utterance.result.words) in self._wrong() else utterance

    def _embedded(self, kind: str, scores: Floats, may_be_noise: bool) -> tuple[list[DecodedWord], list[DecodedWord]]:
        """The built-in model's words when it favours answers, and those among them that are one."""
        path, time = self._decoder(kind).embedded(scores), self._decoding.buffer.time
        if may_be_noise and sum(w.acoustic_cost - _MOST_COST_A_FRAME * (w.end - w.start) for w in path) > 0:
            return [], []
        words, marked = list[DecodedWord](), list[DecodedWord]()
        for word in path:
            text, confidence = (
                (grammar_words([word]) or [word])[0].word,
                self._decoding.context.word_confidence(word, 4),
            )
            words.append(DecodedWord(text, time(word.start), time(min(word.end, len(scores))), confidence))
        for is_marked, run in itertools.groupby(range(len(path)), lambda index: is_grammar_word(path[index])):
            span = range((indices := list(run))[0], indices[-1] + 1)
            is_clear = len(span) > 2 or span.stop == len(path)  # Or "find" in a sentence would be "five".
            if is_marked and is_clear and is_answer(kind, [word.word for word in words], span):
                marked += words[span.start : span.stop]
        return words, marked

    def _decoded(self, utterance: Utterance, span: range, kind: str, expectation: Expectation) -> Utterance:
        """With the best words in place of those of the span."""
        result, decoder = utterance.result, self._decoder(kind)
        if not span or span.start < utterance.committed:
            return utterance
        start, stop = self._times(utterance, max(span.start - _CONTEXT_WORDS, 0), span.stop + _CONTEXT_WORDS)
        if not 0 < stop - start < _LONGEST_SECONDS:
            return utterance
        said = tuple(word.word for word in result.words)
        head, own, tail = said[: span.start], said[span.start : span.stop], said[span.stop :]
        stretch = Stretch(head[-_CONTEXT_WORDS:], own, tail[:_CONTEXT_WORDS], self._scores(start, stop))
        scorer = partial(self._scorer, start, stop, own == said) if self._can_score(utterance) else None
        expectation = expectation._replace(is_wrong=lambda words: (*head, *words, *tail) in self._wrong())
        chances = _chances(decoder.costs(stretch, expectation, scorer))
        best = next(iter(chances), ())
        aligned = decoder.align((*stretch.before, *best, *stretch.after), stretch.scores)
        if not (best and aligned) or (best == own and result.words[span.start].written is not None):
            return utterance
        new = [
            DecodedWord(word, start + first * FRAME_SECONDS, start + end * FRAME_SECONDS, _share(chances, best, index))
            for index, (word, first, end, _) in enumerate(aligned.words[len(stretch.before) :][: len(best)])
        ]
        words = with_written_forms(result.words, span, new)
        confidence = mean_confidence(words)
        shares = [confidence, *(min(chance, confidence, 1 - confidence) for chance in list(chances.values())[1:])]
        listed = (Alternative(" ".join((*head, *w, *tail)), round(c, 4)) for w, c in zip(chances, shares, strict=True))
        alternatives = tuple(listed)[: self.stream.config.nbest]
        return utterance._replace(result=result._replace(words=words, confidence=confidence, alternatives=alternatives))

    def _can_score(self, utterance: Utterance) -> bool:
        return utterance.is_dictated and self.stream.family is not None and self.stream.family.can_score

    def _times(self, utterance: Utterance, first: int, end: int) -> tuple[float, float]:
        """Of the audio that holds these words. Late words may lie in the utterances beside their own."""
        timeline, words = self.stream.timeline, utterance.result.words
        start = words[first].start if first else min(utterance.start, words[0].start) - _MARGIN_SECONDS
        stop = words[:end][-1].end
        if end >= len(words) and utterance.cause != "length":
            stop = (stop if self._suspended else max(stop, utterance.end)) + _MARGIN_SECONDS
        return timeline.on_frame(max(start, self._words_end)), timeline.on_frame(min(stop, timeline.judged))

    def _scores(self, start: float, stop: float) -> Floats:
        """What lies outside the utterances is silence."""
        buffer = self._decoding.buffer
        scores = silence_scores(round((stop - start) / FRAME_SECONDS), len(self._model.state_bias), _NO_SPEECH_SCORE)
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
