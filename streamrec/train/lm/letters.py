"""The lexicon and n-grams of a model whose units are letters: of all its languages together, and of each alone."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...errors import ConfigError
from ...text.lexicon.lexicon import Lexicon
from ...text.lm.ngram import Ngrams, mix
from ..data.units import Letters
from ..recipe import LanguageRecipe
from .frequencies import WordList, backing_off_to, word_lists, write_credit
from .pieces import in_pieces
from .pruning import pruned
from .texts import Text

_WORD_ORDER, _PIECE_ORDER = 3, 7


def letter_ngrams(
    texts: Sequence[Text], units: Letters, extra_words: int, lists: Mapping[str, WordList]
) -> tuple[Lexicon, Ngrams]:
    lexicon, texts, parts = in_pieces(texts, units, extra_words, lists)
    numbers = {lexicon[word]: word for word in range(len(lexicon))}
    for text in texts:
        listed = lists.get(text.language or "")
        order = min(_WORD_ORDER if listed else _PIECE_ORDER, 63 // (len(lexicon) - 1).bit_length())
        model = text.ngrams(numbers, order)
        parts.append((backing_off_to(listed, model, numbers) if listed else model, text.weight))
    # By Bayes' rule, only the spelling n-grams count after a letter, and mostly a word's own language after it.
    models, weights = zip(*parts, strict=True)
    return lexicon, mix(models, weights, len(lexicon), trust_in_history=float(bool(lists)))


def save_letter_ngrams(
    texts: Sequence[Text], units: Letters, recipe: LanguageRecipe, model: Path, folder: Path
) -> None:
    """The n-grams go into `folder`. Those of single languages lie inside it, so that they are replaced with it."""
    if recipe.start_weight:
        raise ConfigError("N-grams of letters cannot be inherited. Take language.start_weight out of the recipe.")
    lists, languages = word_lists(texts, recipe.listed_words), {text.language for text in texts if text.language}

    def save(own: Sequence[Text], lexicon_folder: Path, ngram_folder: Path) -> None:
        own_lists = {language: lists[language] for language in lists if any(t.language == language for t in own)}
        lexicon, ngrams = letter_ngrams(own, units, recipe.extra_words, own_lists)
        lexicon.save(lexicon_folder)
        pruned(ngrams, 1e6 * (recipe.megabytes or np.inf)).pack().save(ngram_folder)

    save(texts, model / "lexicon", folder)
    for language in languages if len(languages) > 1 else ():
        own = [text for text in texts if text.language == language]
        save(own, folder / language / "lexicon", folder / language / "ngrams")
    write_credit(model, is_due=bool(lists))
