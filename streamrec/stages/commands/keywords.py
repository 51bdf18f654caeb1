"""Finds a stream's keywords among its committed words, and joins them with those of the spotter."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from ...errors import GrammarError
from ...events import Event, Keyword, Partial, SpeechEnd
from ...text.lexicon.lexicon import Pronunciation
from ...text.spoken import shown_form, written_words
from ...text.vocabulary import MAX_PHRASE_WORDS, Phrase, Vocabulary

Sounds = dict[Phrase, Sequence[Sequence[Pronunciation]]]
"""Phrases, each with the pronunciations of its words."""
_REMEMBERED = 32


def spot_keywords(partial: Partial, keywords: Sequence[tuple[str, ...]], threshold: float) -> Iterator[Keyword]:
    """The keywords that end in a word which this partial commits."""
    texts = tuple(word.word for word in partial.words)
    for end in (edit.index + 1 for edit in partial.edits if edit.op == "commit"):
        for keyword in keywords:
            if texts[max(end - len(keyword), 0) : end] == keyword:
                said = partial.words[end - len(keyword) : end]
                confidence = round(sum(word.confidence for word in said) / len(said), 4)
                if confidence >= threshold:
                    yield Keyword(partial.utterance, " ".join(keyword), said[0].start, said[-1].end, confidence)


def sounds_of(phrases: Iterable[str], vocabulary: Vocabulary) -> Sounds:
    """Raises GrammarError for a phrase that cannot be said."""
    found: Sounds = {}
    for text in phrases:
        if not 0 < len(written := written_words(text)) <= MAX_PHRASE_WORDS:
            raise GrammarError(f"{text[:40]!r} is not a phrase of 1 to {MAX_PHRASE_WORDS} words. Shorten or split it.")
        found[tuple(map(shown_form, written))] = [
            vocabulary.overrides.get(shown_form(word)) or vocabulary.pronouncer.pronounce(word) for word in written
        ]
    return found


class KeywordMerger:
    """Joins the spotter's keywords with those among the committed words, so that each is sent once."""

    def __init__(self) -> None:
        self._held: list[Keyword] = []
        self._sent: deque[Keyword] = deque(maxlen=_REMEMBERED)

    def merge(self, events: Sequence[Event], spotted: Sequence[Keyword], may_wait: bool) -> list[Event]:
        """If it `may_wait`, a spotted keyword goes out only once the committed words have passed it."""
        self._held += spotted
        if not self._held and not events:
            return []
        merged, reached = list[Event](), -math.inf
        for event in events:
            if isinstance(event, Partial) and event.committed:
                reached = event.words[event.committed - 1].end
            if isinstance(event, SpeechEnd):
                merged += self._release(math.inf, event.utterance)
            if not isinstance(event, Keyword) or self._is_new(event):
                merged.append(event)
        return merged + self._release(reached if may_wait else math.inf)

    def _release(self, time: float, utterance: float = math.inf) -> list[Event]:
        due = [each for each in self._held if each.end <= time and each.utterance <= utterance]
        self._held = [each for each in self._held if each not in due]
        return [each for each in due if self._is_new(each)]

    def _is_new(self, new: Keyword) -> bool:
        middle = (new.start + new.end) / 2
        if any(old.keyword == new.keyword and old.start <= middle < old.end for old in self._sent):
            return False
        self._sent.append(new)
        return True
