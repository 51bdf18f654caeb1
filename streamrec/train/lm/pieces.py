"""An open vocabulary: known words stay whole, and the n-grams learn to spell all others letter by letter."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...text.lexicon.alphabet import Alphabet, taken_apart
from ...text.lexicon.lexicon import GOES_ON, Lexicon, Pronunciation
from ...text.lm.estimate import estimate
from ...text.lm.ngram import RESERVED, UNKNOWN, Ngrams
from ..data.units import Letters
from .frequencies import WordList
from .texts import Text

_LEAST_WHOLE_COUNT, _LEAST_IN_LARGE_TEXT, _LARGE_TEXT_WORDS = 8, 2, 100_000
"""With no word list, rarer words are spelled out, which teaches the spelling of unseen ones. In a large text,
singletons suffice."""
_LONGEST_WORD = 200
_SPELLED_WORDS, _SPELLING_ORDER, _SPELLING_MIN_GAIN = 20_000, 5, 3.0
"""This many words of a word list train the spelling n-grams."""
_SPELLED_SHARE = 0.03
"""The chance of a word that neither the list nor the texts have."""
_INNER_START_SHARE = 1e-4

Signs = tuple[str, ...]
"""A word's sounded characters, each with the silent ones beside it."""


class OpenVocabulary(NamedTuple):
    lexicon: Lexicon
    texts: list[Text]
    """In the lexicon's entries."""
    spelling: list[tuple[Ngrams, float]]
    """For each word list, the n-grams that spell the words that it lacks, and their weight beside the texts."""


def _signs(word: str, alphabet: Alphabet) -> Signs:
    signs = [""]
    for character in taken_apart(word):
        if alphabet.sounded(character) and any(map(alphabet.sounded, signs[-1])):
            signs.append("")
        signs[-1] += character
    return tuple(signs)


class _Entries:
    """The lexicon's words and subwords, as they are asked for."""

    def __init__(self, units: Letters) -> None:
        self._units = units
        self.sounds: defaultdict[str, set[Pronunciation]] = defaultdict(set)
        self._subwords: dict[tuple[str, Pronunciation, bool], str] = {}
        for (unit, letter), end in itertools.product(enumerate(units.names[1:], 1), ("", GOES_ON)):
            self._subword(letter + end, (unit,), False)

    @property
    def subword_count(self) -> int:
        return len(self._subwords)

    def _subword(self, spelling: str, said: Pronunciation, is_first: bool) -> str:
        """Each variant of a letter is an entry of its own, so that the n-grams learn where it belongs.

        So is a first letter, or they would forget that it was one when they back off. Leading marks tell them apart.
        """
        if (spelling, said, is_first) not in self._subwords:
            marked = next(text for n in itertools.count(1) if (text := GOES_ON * n + spelling) not in self.sounds)
            self.sounds[self._subwords.setdefault((spelling, said, is_first), marked)].add(said)
        return self._subwords[spelling, said, is_first]

    def of(self, word: str, language: str | None, is_whole: bool) -> Iterator[str]:
        variants, alphabet = self._units.pronounce(word, language), self._units.alphabet
        if not variants or len(word) > _LONGEST_WORD or word in RESERVED:
            yield word if word in RESERVED else RESERVED[UNKNOWN]
        elif is_whole:
            self.sounds[word].update(variants)
            yield word
        else:
            signs, end = _signs(word, alphabet), 0
            for place, sign in enumerate(signs, 1):
                start, end = end, end + sum(len(alphabet.sounded(character)) for character in sign)
                yield self._subword(sign + GOES_ON * (place < len(signs)), variants[0][start:end], place == 1)


def _spelling_ngrams(words: Sequence[Sequence[str]], numbers: Mapping[str, int], subwords: int) -> Ngrams:
    """Subwords come first in the lexicon, so their few bits allow a high order. UNKNOWN parts the words, because
    n-grams with it are dropped: after a word's last letter, the search backs off to the unigrams."""
    tokens = [numbers[entry] for word in words for entry in (*word, RESERVED[UNKNOWN])]
    size = len(RESERVED) + subwords
    order = min(_SPELLING_ORDER, 63 // (size - 1).bit_length())
    own = estimate(np.array(tokens, np.int32), size, order, _SPELLING_MIN_GAIN)
    starts = np.bincount([numbers[word[0]] for word in words], minlength=len(numbers)) + 1e-9
    starts[:size] += _INNER_START_SHARE * len(words) * own.probabilities[0]
    model = Ngrams.of(starts / starts.sum())
    for level in range(1, order):
        model.add_level(own.rows(level), own.probabilities[level])
    return model


def in_pieces(texts: Sequence[Text], units: Letters, most_whole: int, lists: Mapping[str, WordList]) -> OpenVocabulary:
    """`most_whole` limits the words that come from the texts. Those of the `lists` all stay whole."""
    counts, entries = Counter[str](), _Entries(units)
    for text in texts:
        counts.update(dict(zip(text.words, text.counts().tolist(), strict=True)))
    ranked = [w for w, _ in counts.most_common() if w not in RESERVED and units.is_listed(w)][:most_whole]
    least = _LEAST_IN_LARGE_TEXT if counts.total() >= _LARGE_TEXT_WORDS else _LEAST_WHOLE_COUNT
    common, frequent = set(ranked), {word for word in ranked if counts[word] >= least}

    def respelled(text: Text) -> Text:
        """With no list, every word is spelled the first time, so that even a text with no rare words teaches it."""
        if listed := lists.get(text.language or ""):
            kept = (word if word in common or word in listed or word in RESERVED else "" for word in text.words)
            return replace(text, words=[next(entries.of(word, text.language, True)) for word in kept])
        tokens, firsts = text.tokens.copy(), np.unique(text.tokens, return_index=True)[1]
        tokens[firsts] += len(text.words)
        parts = [list(entries.of(w, text.language, w in whole)) for whole in (frequent, ()) for w in text.words]
        return replace(text, tokens=tokens).respelled(parts)

    texts, examples = list(map(respelled, texts)), {}
    for language, listed in lists.items():
        said = [word for word in listed if next(entries.of(word, language, True)) == word]
        examples[language] = [list(entries.of(w, language, False)) for w in said[:: len(said) // _SPELLED_WORDS + 1]]
    numbers = {entry: number for number, entry in enumerate([*RESERVED, *sorted(entries.sounds)])}
    spelling = [
        (
            _spelling_ngrams(words, numbers, entries.subword_count),
            _SPELLED_SHARE * sum(text.weight for text in texts if text.language == language),
        )
        for language, words in examples.items()
        if words
    ]
    lexicon = Lexicon.build({entry: sorted(variants) for entry, variants in entries.sounds.items()})
    return OpenVocabulary(lexicon, texts, spelling)
