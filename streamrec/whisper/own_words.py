"""The user's own words: they bias the search, and come out as the user spelled them."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from weakref import WeakKeyDictionary

from rapidfuzz.distance import Levenshtein

from ..contracts.utterance import DecodedWord, spread
from ..errors import GrammarError
from ..text.spoken import shown_form
from ..text.vocabulary import Vocabulary
from .bias import Bias
from .tokens import Tokens
from .words import WrittenWord

_FREE_COST, _BONUS_A_NAT, _MOST_BONUS = 15.0, 0.3, 4.0
"""A phrase's bonus for each token grows as its cost in the hybrid's search falls below this."""
_MOST_PARTS = 3
"""Whisper may split a word of the user's into up to this many, like "Git Hub"."""
_SAME_SOUND, _LIKE_SOUND, _SURE = 0.8, 0.45, 0.9
_MARKS = '.,;:!?"\u2026'


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


class OwnWords:
    def __init__(self, tokens: Tokens, vocabulary: Vocabulary | None = None) -> None:
        phrases, self._tokens = vocabulary.own_phrases() if vocabulary else {}, tokens
        # A copy of what is needed, so that the cache below does not keep its own keys alive.
        self._pronouncer = vocabulary.pronouncer if vocabulary else None
        self._overrides = dict(vocabulary.overrides) if vocabulary and phrases else {}
        crowding = math.log(max(len(phrases), 1)) / 3
        self.bias = Bias(
            (tokens.encode(f" {form}"), min(_BONUS_A_NAT * (_FREE_COST - cost - crowding), _MOST_BONUS))
            for text, cost in phrases.values()
            for form in dict.fromkeys([text, text[:1].upper() + text[1:]])
            if cost + crowding < _FREE_COST
        )
        # By their letters. A phrase's capitals count only in the whole phrase, like those of "The Who".
        self._phrases = {_letters(text): text.split() for text, _ in phrases.values()}
        self._phrases.pop("", None)
        self._words = {shown_form(word): word for text, _ in phrases.values() for word in text.split()}
        self._longest = max(map(len, self._phrases.values()), default=0) + _MOST_PARTS - 1

    def applied(self, words: list[WrittenWord], heard: Sequence[DecodedWord]) -> list[WrittenWord]:
        """`heard` are the hybrid's words."""
        if not self._phrases:
            return words
        for own in heard:
            if own.word in self._words:
                words = self._by_sound(words, own)
        spelled, first = [], 0
        while first < len(words):
            for end in range(min(first + self._longest, len(words)), first, -1):
                if phrase := self._phrase_of(words[first:end]):
                    spelled += _respelled(words[first:end], phrase)
                    break
            else:
                spelled.append(words[first])
                end = first + 1
            first = end
        return spelled

    def _phrase_of(self, words: Sequence[WrittenWord]) -> list[str] | None:
        if any(word.text.endswith(("?", "!")) for word in words[:-1]):
            return None
        for text in " ".join(word.text for word in words), " ".join(word.spoken for word in words):
            phrase = self._phrases.get(_letters(text))
            # "We'll" is not the user's "well".
            if phrase and ("'" in text) <= ("'" in shown_form("".join(phrase))):
                return phrase
        return None

    def _by_sound(self, words: list[WrittenWord], own: DecodedWord) -> list[WrittenWord]:
        """Replace Whisper's similar-sounding words with `own`, since only the hybrid knows its pronunciation."""
        inside = [index for index, word in enumerate(words) if own.start <= word.middle < own.end]
        if not inside or not self._pronouncer or len(inside) > _MOST_PARTS + 2:
            return words
        rivals = words[inside[0] : inside[-1] + 1]
        if any(_letters(own.word) in _letters(word.text) or word.spoken in self._words for word in rivals):
            return words
        with suppress(GrammarError):
            wanted = self._overrides.get(own.word) or self._pronouncer.pronounce(own.word)
            said = [self._pronouncer.pronounce(part.word)[0] for word in rivals for part in word.words]
            likeness = max(Levenshtein.normalized_similarity(list(itertools.chain(*said)), list(way)) for way in wanted)
            is_doubted = math.prod(word.probability for word in rivals) < _SURE
            if likeness == 1 or (likeness >= (_SAME_SOUND if own.confidence < 0.5 else _LIKE_SOUND) and is_doubted):
                (word,) = _respelled(rivals, [self._words[own.word]])
                word = word._replace(words=(word.words[0]._replace(confidence=max(own.confidence, 0.5)),))
                return [*words[: inside[0]], word._replace(support=own.confidence), *words[inside[-1] + 1 :]]
        return words


def _respelled(words: Sequence[WrittenWord], phrase: Sequence[str]) -> list[WrittenWord]:
    """Whisper's tokens stay, as the context of what follows. So do its punctuation and a sentence's capital."""
    if len(words) == len(phrase) > 1:
        return [each for word, own in zip(words, phrase, strict=True) for each in _respelled([word], [own])]
    text, first, last = " ".join(phrase), words[0].text, words[-1].text
    if text.islower() and len(words) == 1 and shown_form(first.strip(_MARKS)) == text:
        text = first
    else:
        text = text[:1].upper() + text[1:] if text.islower() and first[:1].isupper() else text
        text += last[len(last.rstrip(_MARKS)) :]
    confidence = min(word.words[0].confidence for word in words)
    timed = spread(list(map(shown_form, phrase)), text, words[0].start, words[-1].end)
    return [
        WrittenWord(
            tuple(token for word in words for token in word.tokens),
            tuple(word._replace(confidence=confidence) for word in timed),
            min(word.probability for word in words),
            min(word.support for word in words),
        )
    ]


_PREPARED: WeakKeyDictionary[Vocabulary, tuple[int, Tokens, OwnWords]] = WeakKeyDictionary()


def own_words_of(tokens: Tokens, vocabulary: Vocabulary | None) -> OwnWords:
    """Shared by the streams that share a dictionary, until the vocabulary changes."""
    if vocabulary is None:
        return OwnWords(tokens)
    prepared = _PREPARED.get(vocabulary)
    if prepared is None or prepared[:2] != (vocabulary.revision, tokens):
        prepared = _PREPARED[vocabulary] = vocabulary.revision, tokens, OwnWords(tokens, vocabulary)
    return prepared[2]
