"""Turns a decoder's hypotheses and results into `partial` and `final` events, whichever decoder it is."""

from collections.abc import Sequence

from ..config import Config
from ..contracts.decoder import DecodedWord, Hypothesis, Result
from ..events import Alternative, Event, Final, Partial, PartialWord, Word
from ..stages.commands.keywords import spot_keywords
from ..text.written import join_written
from .stability import follow


def final_of(number: int, result: Result) -> Final:
    words = tuple(_final_word(_rounded(word)) for word in result.words)
    text, confidence = " ".join(word.word for word in words), round(result.confidence, 4)
    alternatives = result.alternatives or ((Alternative(text, confidence),) if words else ())
    written, slots = join_written(word.written for word in words), dict(result.slots)
    return Final(
        number,
        text,
        words,
        confidence,
        alternatives,
        not words,
        slots,
        written=written,
        quality=result.quality,
        language=result.language,
    )


def _written(word: DecodedWord) -> str:
    return word.word if word.written is None else word.written


def _partial_word(word: DecodedWord) -> PartialWord:
    """Here and in `_final_word`, a word of an event gets its fields."""
    return PartialWord(word.word, word.start, word.end, word.confidence, word.stability, written=_written(word))


def _final_word(word: DecodedWord) -> Word:
    return Word(word.word, word.start, word.end, word.confidence, written=_written(word))


def _rounded(word: DecodedWord) -> DecodedWord:
    text, start, end, confidence, stability = word[:5]
    stability = round(stability, 3) if stability < 1 else 1.0
    return DecodedWord._make((text, round(start, 3), round(end, 3), round(confidence, 4), stability, *word[5:]))


class EventEmitter:
    def __init__(self, config: Config) -> None:
        self._least_stability, self._threshold = min(config.search.partial_stability, 0.999), config.threshold
        self.number = 0
        """Of the utterance under way, or of the next."""
        self.keywords: Sequence[tuple[str, ...]] = ()
        self.clear()

    def clear(self) -> None:
        self.shown = Hypothesis()
        self._committed: tuple[PartialWord, ...] = ()

    def partial(self, hypothesis: Hypothesis) -> list[Event]:
        """A partial with the keywords that it completes; nothing when the shown words stay."""
        return self._show(hypothesis, self._least_stability)

    def retract(self) -> list[Event]:
        """Take back the words that are not committed."""
        return self._show(Hypothesis(), None)

    def final(self, result: Result) -> tuple[list[Event], Final]:
        """The final, after a last partial that makes the edits add up to it."""
        events = self._show(Hypothesis(result.words, len(result.words)), None)
        final = final_of(self.number, result._replace(words=self.shown.words))
        self.number += 1
        self.clear()
        return events, final

    def _show(self, best: Hypothesis, least_stability: float | None) -> list[Event]:
        done = self.shown.committed
        best = Hypothesis([*self.shown.words[:done], *map(_rounded, best.words[done:])], best.committed)
        self.shown, edits = follow(self.shown, best, least_stability)
        if not edits:
            return []
        words = (*self._committed, *map(_partial_word, self.shown.words[done:]))
        self._committed = words[: self.shown.committed]
        text = " ".join([word.word for word in words])
        written = join_written([word.written for word in words])
        partial = Partial(self.number, text, words, self.shown.committed, tuple(edits), written=written)
        return [partial, *spot_keywords(partial, self.keywords, self._threshold)] if self.keywords else [partial]
