"""Turns hypotheses and utterances into `partial` and `final` events, whichever recognizer gave their words."""

from collections.abc import Sequence
from dataclasses import replace

from ..config import Config
from ..contracts.timeline import Timeline
from ..contracts.utterance import DecodedWord, Hypothesis, Sentence, Utterance
from ..events import Alternative, Edit, Event, Final, Partial, PartialWord, SpeechEnd, SpeechStart, Word
from ..stages.commands.keywords import spot_keywords
from ..text.written import join_written


def _relabelled(shown: Sequence[DecodedWord], latest: Sequence[DecodedWord]) -> list[DecodedWord]:
    """A committed word keeps its text and times, but what is known about it may grow."""
    pairs = zip(shown, latest, strict=False)
    words = [w._replace(labels=new.labels, speaker=new.speaker, overlapped=new.overlapped) for w, new in pairs]
    return [*words, *shown[len(words) :]]


class EventEmitter:
    def __init__(self, config: Config, timeline: Timeline) -> None:
        self._least_stability, self._threshold = min(config.search.partial_stability, 0.999), config.threshold
        self._timeline, self.shown = timeline, Hypothesis()
        self._committed: tuple[PartialWord, ...] = ()
        self.begin()

    def begin(self) -> None:
        self._words_end = self._speech_edge = round(self._timeline.origin, 3)

    def partial(self, number: int, hypothesis: Hypothesis, keywords: Sequence[Sentence]) -> list[Event]:
        """A partial with the keywords that it completes; nothing when the shown words stay."""
        return self._show(number, hypothesis, self._least_stability, keywords)

    def retract(self, number: int) -> list[Event]:
        """Take back the words that are not committed."""
        return self._show(number, Hypothesis(), None, ())

    def final(self, utterance: Utterance) -> list[Event]:
        """A last partial that makes the edits add up to the final, the stages' events, `speech_end` and the final."""
        number, result = utterance.number, utterance.result
        events = self._show(number, Hypothesis(result.words, len(result.words)), None, utterance.vocabulary.keywords)
        words = tuple(Word(*word[:4], **word.named_fields()) for word in _relabelled(self.shown.words, result.words))
        text, confidence = " ".join(word.word for word in words), round(result.confidence, 4)
        alternatives = result.alternatives or ((Alternative(text, confidence),) if words else ())
        meaning = {"intent": best.intent, "values": best.values} if words and (best := alternatives[0]).intent else {}
        fields = {"written": join_written(word.written for word in words), **meaning, **utterance.fields}
        fields |= {"quality": result.quality, "language": result.language, "unclear": result.is_unclear and not words}
        final = Final(number, text, words, confidence, alternatives, not words, dict(result.slots), **fields)
        self.shown, self._committed = Hypothesis(), ()
        self._words_end = words[-1].end if words else self._words_end
        end = max(words[-1].end if words else utterance.end, utterance.start)
        return [*events, *result.notices, *utterance.events, SpeechEnd(number, end), final]

    def in_order(self, event: Event) -> Event:
        """Voice activity and the words disagree a little about where one utterance gives way to the next."""
        if isinstance(event, SpeechStart | SpeechEnd):
            self._speech_edge = max(event.time, self._speech_edge)
            return event if event.time == self._speech_edge else replace(event, time=self._speech_edge)
        return event

    def _show(
        self, number: int, best: Hypothesis, least_stability: float | None, keywords: Sequence[Sentence]
    ) -> list[Event]:
        done = self.shown.committed
        edits = self._follow(best, least_stability)
        if not edits:
            return []
        words = (*self._committed, *(PartialWord(*word[:5], **word.named_fields()) for word in self.shown.words[done:]))
        self._committed = words[: self.shown.committed]
        text, written = " ".join([word.word for word in words]), join_written([word.written for word in words])
        partial = Partial(number, text, words, self.shown.committed, tuple(edits), written=written)
        return [partial, *spot_keywords(partial, keywords, self._threshold)] if keywords else [partial]

    def _follow(self, best: Hypothesis, least_stability: float | None) -> list[Edit]:
        """A shown word is taken back only for a rival of `least_stability`, or at once when that is None."""
        (old, done), latest = self.shown, round(self._timeline.end, 3)
        wanted = list(old[:done])
        for word in best.words[done:]:
            stability = round(word.stability, 3) if word.stability < 1 else 1.0
            if least_stability is not None and stability < least_stability and len(wanted) >= best.committed:
                break
            # The decoder may have moved a boundary that was already given.
            start = min(max(round(word.start, 3), wanted[-1].end if wanted else self._words_end), latest)
            end = min(max(round(word.end, 3), start), latest)
            wanted.append(DecodedWord(word.word, start, end, round(word.confidence, 4), stability, *word[5:]))
        same = done
        while same < min(len(wanted), len(old)) and wanted[same].word == old[same].word:
            same += 1
        if same == len(wanted) and least_stability is not None:
            wanted += [word._replace(stability=min(word.stability, least_stability)) for word in old[same:]]
            same = len(wanted)
        edits = [Edit("revoke", index, old[index].word) for index in reversed(range(same, len(old)))]
        edits += [Edit("add", index, wanted[index].word) for index in range(same, len(wanted))]
        for index in range(done, best.committed):
            wanted[index] = wanted[index]._replace(stability=1.0)
            edits.append(Edit("commit", index, wanted[index].word))
        self.shown = Hypothesis(wanted, max(best.committed, done))
        return edits
