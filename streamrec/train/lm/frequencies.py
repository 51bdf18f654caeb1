"""A language's commonest words from the `wordfreq` package, and n-grams that back off to their frequencies."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import wordfreq

from ...text.lm.ngram import BOUNDARY, RESERVED, Ngrams
from ...util.arrays import Array
from .texts import Text

_log = logging.getLogger(__name__)

CREDIT_FILE_NAME = "NOTICE-wordfreq.txt"
_CREDIT = """The vocabulary and n-grams of this model are adapted from the word lists of wordfreq, by Robyn Speer
(https://github.com/rspeer/wordfreq). The lists are under CC BY-SA 4.0
(https://creativecommons.org/licenses/by-sa/4.0/): share the model's words and n-grams under that licence, with this
notice. They draw on Wikipedia, OpenSubtitles, Google Books Ngrams (http://books.google.com/ngrams), the Leeds Internet
Corpus, ParaCrawl and other sources, and on the SUBTLEX lists by Marc Brysbaert and others, which are freely available
(http://crr.ugent.be/programs-data/subtitle-frequencies).
"""

_LIST_NAMES = {"no": "nb", "tl": "fil", "bs": "sh", "hr": "sh", "sr": "sh"}
_NOT_BY_SPACES = ("ja", "ko", "zh")
"""Their lists hold morphemes, and our words are what lies between spaces."""
_SHARP_STEMS = (
    "groß größ gruß grüß straß fuß füß spaß süß bloß stoß stöß soße äuß preuß außen außer gemäß gefäß mäßig "
    "maßn maßg maßl maßst ermaß ausmaß mutmaß besaß vergaß"
)
_SHARP_S = re.compile(
    "|".join((*_SHARP_STEMS.casefold().split(), r"^[ms]?ass$|^sassen$", r"(?:ei|ie)ss(?!ch|eit|p|t[aäeru].)"))
)
"""German has it after a long vowel, unless the two letters belong to different parts of a compound."""
_LIST_SHARE = 0.4
"""The list's share of the unigram mass of a text's own words. It also gets the mass left for unseen words."""
_UNLISTED_CHANCE = 1e-12

WordList = Mapping[str, float]
"""Each word's frequency, the commonest first."""


def _unfolded(word: str, has_sharp_s: bool) -> str:
    """The lists are case-folded, which loses German's sharp s and Greek's final sigma. The first is a guess."""
    if word.endswith("\u03c3"):
        return word[:-1] + "\u03c2"
    return _SHARP_S.sub(lambda stem: stem[0].replace("ss", "ß"), word) if has_sharp_s and "ss" in word else word


def _word_list(language: str, own_words: Sequence[str], most: int) -> WordList:
    """Words with a character that the texts never use are left out, and the texts' own spelling wins."""
    name = _LIST_NAMES.get(language, language)
    if name in _NOT_BY_SPACES or name not in wordfreq.available_languages():
        return {}
    characters, spelling = set("".join(own_words)), {word.casefold(): word for word in reversed(own_words)}
    listed = (
        (spelling.get(word) or _unfolded(word, "ß" in characters), wordfreq.cB_to_freq(-centibels))
        for centibels, words in enumerate(wordfreq.get_frequency_list(name))
        for word in words
    )
    return dict(itertools.islice((pair for pair in listed if characters.issuperset(pair[0])), most))


def word_lists(texts: Sequence[Text], most: int) -> dict[str, WordList]:
    """For each of the texts' languages that has one."""
    lists = {}
    for language in dict.fromkeys(text.language for text in texts if text.language and most):
        counted = (zip(text.counts().tolist(), text.words, strict=True) for text in texts if text.language == language)
        words = [word for _, word in sorted(itertools.chain(*counted), reverse=True) if word not in RESERVED]
        if listed := _word_list(language, words, most):
            lists[language] = listed
        else:
            _log.info("There is no word list for the language %r. Name it with --language, or give --text.", language)
    return lists


def write_credit(model: Path, is_due: bool) -> None:
    if is_due:
        (model / CREDIT_FILE_NAME).write_text(_CREDIT)
    else:
        (model / CREDIT_FILE_NAME).unlink(missing_ok=True)


def backing_off_to(listed: WordList, model: Ngrams, numbers: Mapping[str, int]) -> Ngrams:
    """An interpolated Kneser-Ney model, with the list in place of the uniform distribution under its unigrams."""
    frequencies, own = np.full(len(numbers), _UNLISTED_CHANCE), model.probabilities[0]
    known = [word for word in listed if word in numbers]
    frequencies[[numbers[word] for word in known]] = [listed[word] for word in known]
    unigrams = (own - own.min()) * (1 - _LIST_SHARE)
    unigrams[BOUNDARY] = own[BOUNDARY]
    return _with_unigrams(model, unigrams + (1 - unigrams.sum()) * frequencies / frequencies.sum())


def _with_unigrams(model: Ngrams, unigrams: Array) -> Ngrams:
    new = Ngrams.of(unigrams)
    for level in range(1, len(model.keys)):
        rows = model.rows(level)
        backoff = model.backoffs[level - 1][model.find(rows[:, :-1])]
        change = new.probability(rows[:, 1:]) - model.probability(rows[:, 1:])
        new.add_level(rows, (model.probabilities[level] + backoff * change).clip(_UNLISTED_CHANCE))
    return new
