"""Texts for the n-grams, as numbered words."""

import json
import logging
import lzma
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from ...errors import CorpusError
from ...text.lm.estimate import estimate
from ...text.lm.ngram import RESERVED, UNKNOWN, Ngrams
from ...util.arrays import Array, Ints
from ...util.stored import replacing
from ...util.textfile import decode_text

_log = logging.getLogger(__name__)

_LINES_IN_A_DOCUMENT = 200


def read_documents(path: Path) -> Iterator[str]:
    """A folder holds running text in .txt files. A file, plain or .xz, holds one sentence or turn a line."""
    if not path.exists():
        raise CorpusError(f"The text {path} does not exist. Put it there, or take it out of the recipe.")
    if path.is_dir():
        for file in sorted(file for file in path.rglob("*") if file.suffix.lower() == ".txt"):
            try:
                yield decode_text(file.read_bytes(), file, CorpusError)
            except CorpusError:
                # Old books come in many encodings, and a mangled word is too rare to enter the vocabulary.
                yield file.read_text("utf-8", errors="replace")
        return
    try:
        data = lzma.decompress(path.read_bytes()) if path.suffix.lower() == ".xz" else path.read_bytes()
    except lzma.LZMAError as cause:
        raise CorpusError(f"{path} is not a whole .xz file ({cause}). Copy it again.") from cause
    lines = list(dict.fromkeys(line.strip() for line in decode_text(data, path, CorpusError).split("\n")))
    for first in range(0, len(lines), _LINES_IN_A_DOCUMENT):
        yield "\n\n".join(lines[first : first + _LINES_IN_A_DOCUMENT])


@dataclass(frozen=True)
class Text:
    words: list[str]
    documents_with: list[int]
    """For each word, how many documents have it."""
    tokens: Ints
    """Indices in `words`, with the boundary around each sentence."""
    weight: float = 1.0
    min_gain: float = 0.0
    language: str | None = None

    @classmethod
    def of(cls, documents: Iterable[Iterable[Sequence[str]]]) -> "Text":
        numbers: defaultdict[str, int] = defaultdict(count().__next__)
        tokens, spread = array("i", [numbers[RESERVED[0]]]), Counter[int]()
        for sentences in documents:
            start = len(tokens)
            for sentence in sentences:
                tokens.extend(map(numbers.__getitem__, sentence))
                tokens.append(0)
            spread.update(set(tokens[start:]))
        return cls(list(numbers), [spread[number] for number in numbers.values()], np.frombuffer(tokens, np.int32))

    @classmethod
    def cached(cls, documents: Iterable[Iterable[Sequence[str]]], cache: Path) -> "Text":
        vocabulary_file, tokens_file = cache.with_suffix(".json"), cache.with_suffix(".npy")
        if not vocabulary_file.exists():
            with replacing(vocabulary_file) as file:
                np.save(tokens_file, (text := cls.of(documents)).tokens)
                file.write(json.dumps([text.words, text.documents_with]).encode())
        words, documents_with = json.loads(vocabulary_file.read_text())
        return cls(words, documents_with, np.load(tokens_file, mmap_mode="r"))

    def ngrams(self, numbers: Mapping[str, int], order: int) -> Ngrams:
        """`numbers` gives each word of the lexicon its number."""
        renumbered = np.array([numbers.get(word, UNKNOWN) for word in self.words], np.int32)
        model = estimate(renumbered[self.tokens], len(numbers), order, self.min_gain)
        _log.debug("%d words of text gave %s n-grams", len(self.tokens), [len(keys) for keys in model.keys])
        return model

    def counts(self) -> Array:
        return np.bincount(self.tokens, minlength=len(self.words))

    def respelled(self, parts: Sequence[Sequence[str]]) -> "Text":
        """With each word replaced by its parts."""
        sizes = np.array([len(own) for own in parts], np.int32)
        lengths = sizes[self.tokens]
        tokens = (np.cumsum(sizes)[self.tokens] - np.cumsum(lengths)).repeat(lengths) + np.arange(lengths.sum())
        return replace(self, words=[part for own in parts for part in own], tokens=tokens.astype(np.int32))
