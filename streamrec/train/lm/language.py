"""Builds a model's lexicon and n-grams from its units and texts."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...text.lexicon.lexicon import GOES_ON, Lexicon, Pronunciation
from ...text.lm.ngram import RESERVED, Ngrams, PackedNgrams, mix
from ...text.writing import base_language, writing_of
from ..data.speech import Sentence, cache_name
from ..data.units import Phones
from ..recipe import LanguageRecipe
from .graphones import learn_pieces, with_pieces
from .pruning import pruned
from .texts import Text, read_documents

_PLAIN_WORD = re.compile(r"(?![ivxlc]+$)(?=.*[aeiouy])[a-z]{3,}(?:'s)?")
_WORD_ORDER = 3
_DOCUMENT_DISCOUNT = 0.95
_INHERITED_SHARE = 0.12
"""Kneser-Ney unigrams overstate rare words. This brings them to about the scale of document frequencies."""
_UNSEEN_CHANCE = 1e-9
_TRUST_IN_HISTORY = 0.8
"""Each text's weight then rises after histories that are likely in it (Bayesian interpolation, damped)."""


def read_texts(
    recipe: LanguageRecipe, root: Path, sentences: Sequence[Sentence], languages: Sequence[str], caches: Path
) -> list[Text]:
    """The recipe's texts, and then the transcripts of each language."""
    texts = []
    for corpus in recipe.texts:
        language = base_language(corpus.language or languages[0])
        documents = map(writing_of([language]).sentences, read_documents(root / corpus.path))
        text = Text.cached(documents, caches / cache_name(corpus.path))
        texts.append(replace(text, weight=corpus.weight, min_gain=corpus.min_gain, language=language))
    for language in languages:
        text = Text.of([dict.fromkeys(tuple(each.words) for each in sentences if each.language == language)])
        weight, min_gain = recipe.transcript_weight / len(languages), recipe.transcript_min_gain
        texts.append(replace(text, weight=weight, min_gain=min_gain, language=language))
    return [text for text in texts if len(text.tokens) > 1]


class Inherited(NamedTuple):
    """An earlier model's n-grams as one more part of the mixture, in place of the texts that they came from."""

    lexicon: Lexicon
    ngrams: Ngrams
    weight: float

    def renumbered(self, numbers: Mapping[str, int]) -> Ngrams:
        """For another lexicon. N-grams with a word that it lacks are dropped, and the rest are normalized again."""
        new = np.array([numbers.get(self.lexicon[word], -1) for word in range(len(self.lexicon))], np.int32)
        unigrams = np.full(len(numbers), _UNSEEN_CHANCE)
        unigrams[new[new >= 0]] = self.ngrams.probabilities[0][new >= 0]
        return self.ngrams.renumbered(new, unigrams / unigrams.sum())


def model_language(
    texts: Sequence[Text],
    units: Phones,
    extra_words: int,
    inherited: Inherited | None = None,
    pieces: int = 0,
    megabytes: float | None = None,
) -> tuple[Lexicon, PackedNgrams]:
    """The numeric arguments are keys of the recipe's [language]."""
    most_bytes = 1e6 * (megabytes or np.inf)
    entries = _whole_words(texts, units, extra_words, inherited)
    if pieces and units.g2p:
        missing = {word for text in texts for word in text.words if word not in entries and _is_plain(word, units)}
        piece_entries, spelled = learn_pieces(sorted(missing), units.g2p, pieces)
        if spelled:
            entries, texts = entries | piece_entries, [with_pieces(text, missing, spelled) for text in texts]
    lexicon = Lexicon.build(entries)
    numbers = {lexicon[word]: word for word in range(len(lexicon))}
    models, weights = [text.ngrams(numbers, _WORD_ORDER) for text in texts], [text.weight for text in texts]
    if inherited:
        models.append(inherited.renumbered(numbers))
        weights.append(inherited.weight)
    return lexicon, pruned(mix(models, weights, len(lexicon), _TRUST_IN_HISTORY), most_bytes).pack()


def _is_plain(word: str, units: Phones) -> bool:
    """Whether G2P can be trusted with it."""
    return word not in RESERVED and (units.kind != "cmudict" or bool(_PLAIN_WORD.fullmatch(word)))


def _whole_words(
    texts: Sequence[Text], units: Phones, extra_words: int, inherited: Inherited | None
) -> dict[str, list[Pronunciation]]:
    """The whole dictionary, and the `extra_words` other words that the mixture of texts is likeliest to need."""
    chances = defaultdict[str, float](float)
    for text in texts:
        # Document frequency, because one book's hero is no common word. A word of one document counts for little.
        share = text.weight / len(text.tokens)
        for word, documents in zip(text.words, text.documents_with, strict=True):
            if not units.is_listed(word) and _is_plain(word, units):
                chances[word] += share * (documents - _DOCUMENT_DISCOUNT)
    known: dict[str, list[Pronunciation]] = {}
    if inherited:
        for number, chance in enumerate(inherited.ngrams.probabilities[0].tolist()):
            if not units.is_listed(word := inherited.lexicon[number]) and GOES_ON not in word:
                chances[word] += inherited.weight * chance * _INHERITED_SHARE
                known[word] = inherited.lexicon.pronunciations(number)
    likeliest = sorted(chances.keys() - RESERVED, key=lambda word: (-chances[word], word))[:extra_words]
    extra = {word: variants for word in likeliest if (variants := known.get(word) or units.pronounce(word))}
    return units.dictionary | extra
