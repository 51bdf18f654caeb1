"""A user's dictionary, parsed and compiled once for any number of streams."""

import copy
from pathlib import Path

from ..text.vocabulary import Vocabulary
from .model import Model


class Dictionary:
    """It never changes. A stream that adds words of its own works on a copy."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary, self.graph = vocabulary, vocabulary.dictation_graph()

    @classmethod
    def load(cls, model: Model, path: str | Path | None) -> "Dictionary":
        """With no path, it is empty. Raises GrammarError."""
        if not path:
            return model.part(_empty)
        vocabulary = Vocabulary(model.pronouncer, model.lexicon)
        vocabulary.read_dictionary(Path(path))
        return cls(vocabulary)


def copied(vocabulary: Vocabulary) -> Vocabulary:
    own = copy.copy(vocabulary)
    tables = {name: value for name, value in vars(own).items() if isinstance(value, dict | list | set)}
    vars(own).update({name: table.copy() for name, table in tables.items()})
    return own


def _empty(model: Model) -> Dictionary:
    return Dictionary(Vocabulary(model.pronouncer, model.lexicon))
