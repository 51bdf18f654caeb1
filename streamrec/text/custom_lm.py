"""A user's own language model, alone or mixed with a model's."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import CorpusError, GrammarError
from ..util.textfile import read_text
from .lexicon.lexicon import Lexicon, Pronunciation
from .lexicon.pronouncer import Pronouncer
from .lm.arpa import from_levels, read_arpa
from .lm.estimate import estimate
from .lm.ngram import BOUNDARY, RESERVED, UNKNOWN, WORD_BITS, PackedNgrams, mix
from .nonspeech import is_filler
from .vocabulary import Vocabulary

_log = logging.getLogger(__name__)


def customize(
    lexicon: Lexicon,
    ngrams: PackedNgrams,
    pronouncer: Pronouncer,
    vocabulary: Vocabulary,
    texts: Sequence[Path],
    arpa: Path | None,
    weight: float,
) -> tuple[Lexicon, PackedNgrams]:
    """`weight` is the share of the user's model; at 1 it stands alone."""
    levels = read_arpa(arpa) if arpa else []
    # A user's text is taken to have a sentence or more on each line.
    lines = (read_text(path, CorpusError).replace("\n", "\n\n") for path in texts)
    sentences = [words for text in lines for words in pronouncer.writing.sentences(text)]
    if texts and not sentences:
        raise CorpusError(f"{texts[0]} has no words. Write one sentence on each line.")
    # The search has its own model of pauses and noise. HTK's names for a pause may be words in another language.
    pauses = ("sil", "sp") if pronouncer.writing.languages == ("en",) else ()
    used = {word for level in levels[:1] for (word,) in level if not is_filler(word) and word not in pauses}
    used |= {word for sentence in sentences for word in sentence}
    wanted = used.union(vocabulary.own_words())
    overrides = {word: variants for word, variants in vocabulary.overrides.items() if word in wanted}
    old_words = [lexicon[number] for number in range(len(lexicon))]
    sounds = {word: lexicon.pronunciations(number) for number, word in enumerate(old_words) if word not in RESERVED}
    sounds |= _pronounced(used - sounds.keys() - overrides.keys(), pronouncer) | overrides
    if len(sounds) + len(RESERVED) >> WORD_BITS:
        raise CorpusError(f"The vocabulary would pass {1 << WORD_BITS:,} words. Remove the rarest.")
    grown = Lexicon.build(sounds)
    numbers = {word: number for number, word in enumerate([*RESERVED, *sorted(sounds)])}

    own = []
    if arpa:
        own.append(from_levels(levels, {w: n for w, n in numbers.items() if w in used or n == BOUNDARY}, len(grown)))
    if sentences:
        tokens = [numbers.get(word, UNKNOWN) for words in sentences for word in (*words, RESERVED[BOUNDARY])]
        own.append(estimate(np.array([BOUNDARY, *tokens], np.int32), len(grown), 3))
    weights = [weight / len(own)] * len(own)
    if weight < 1:
        old, new = ngrams.unpack(), np.array([numbers[word] for word in old_words], np.int32)
        unigrams = np.full(len(grown), 1e-12)
        unigrams[new] = old.probabilities[0]
        own.append(old.renumbered(new, unigrams))
        weights.append(1 - weight)
    return grown, mix(own, weights, len(grown)).pack()


def _pronounced(words: Iterable[str], pronouncer: Pronouncer) -> dict[str, list[Pronunciation]]:
    sounds, unsayable = {}, []
    for word in sorted(words):
        try:
            sounds[word] = pronouncer.pronounce(word)
        except GrammarError:
            unsayable.append(word)
    if unsayable:
        _log.warning(
            "Left out %d words that cannot be pronounced, like %r. Give them in a --dictionary.",
            len(unsayable),
            unsayable[0][:40],
        )
    return sounds
