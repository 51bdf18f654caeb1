"""Reads back-off n-gram models in the ARPA format."""

import gzip
import math
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...errors import CorpusError
from ...util.textfile import decode_text, read_text
from ..spoken import shown_form
from .ngram import BOUNDARY, MAX_ORDER, RESERVED, UNKNOWN, Ngrams

MAX_NGRAMS = 10_000_000
_MAX_BYTES = 1 << 29

Levels = list[dict[tuple[str, ...], float]]
"""For each order, the probability of each n-gram. Back-off weights follow from them."""


def _read(path: Path) -> str:
    if path.suffix.lower() in (".bin", ".dmp", ".binary", ".klm", ".fst"):
        raise CorpusError(f"{path} is a binary model. Export it as ARPA text, as with `sphinx_lm_convert -ofmt arpa`.")
    if path.suffix.lower() != ".gz":
        return read_text(path, CorpusError)
    try:
        with gzip.open(path) as file:
            data = file.read(_MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as cause:
        raise CorpusError(f"Cannot read {path}: {cause}. Check the path, or copy the file again.") from cause
    if len(data) > _MAX_BYTES:
        raise CorpusError(f"{path} unpacks to more than {_MAX_BYTES >> 20} MiB. Prune the model.")
    return decode_text(data, path, CorpusError)


def read_arpa(path: Path) -> Levels:
    levels: Levels = []
    started, promised = False, 0
    lines = _read(path).split("\n")
    for number, raw in enumerate(lines, 1):
        line = shown_form(raw.strip())
        if not started or not line:
            started = started or line == "\\data\\"
        elif line == "\\end\\" and any(levels):
            return levels
        elif size := re.fullmatch(r"ngram\s+\d+\s*=\s*(\d{1,18})", line):
            if (promised := promised + int(size[1])) > MAX_NGRAMS:
                raise CorpusError(f"{path} has more than {MAX_NGRAMS:,} n-grams. Prune it.")
        elif line == f"\\{len(levels) + 1}-grams:":
            if len(levels) == MAX_ORDER:
                raise CorpusError(f"{path} has an order above {MAX_ORDER}. Build it with a lower one.")
            levels.append({})
        else:
            value, *words = line.split()
            try:
                logarithm = float(value)
            except ValueError:
                logarithm = math.nan
            if not levels or len(words) - len(levels) not in (0, 1) or not logarithm <= 1e-3:
                if number == len(lines):
                    break
                raise CorpusError(
                    f"{path}, line {number}: expected a log probability and {max(len(levels), 1)} word(s). "
                    "Export it again."
                )
            if (
                "<s>" not in words[1 : len(levels)]
                and "</s>" not in words[: len(levels) - 1]
                and words[: len(levels)] != ["<s>"]
            ):
                ngram = tuple(RESERVED[BOUNDARY] if word == "</s>" else word for word in words[: len(levels)])
                levels[-1][ngram] = max(10**logarithm, levels[-1].get(ngram, 0))
    lacking = "\\end\\: it is cut off" if started else "\\data\\: it is not an ARPA file"
    raise CorpusError(f"{path} has no line {lacking}. Export it again.")


def from_levels(levels: Levels, numbers: Mapping[str, int], words: int) -> Ngrams:
    """N-grams with a word that has no number are left out."""
    numbered: list[dict[tuple[int, ...], float]] = [{} for _ in range(max(len(levels), 2))]
    for level, ngrams in zip(numbered, levels, strict=False):
        for ngram, probability in ngrams.items():
            if UNKNOWN not in (row := tuple(numbers.get(word, UNKNOWN) for word in ngram)):
                level[row] = probability
    # Pruning may have dropped a prefix that the trie needs. It gets what backing off would give it.
    for order in range(len(numbered) - 1, 1, -1):
        for row in numbered[order]:
            numbered[order - 1].setdefault(row[:-1], math.nan)
    unigrams = np.full(words, 1e-20)
    unigrams[[word for (word,) in numbered[0]]] = list(numbered[0].values())
    model = Ngrams.of(unigrams)
    for order, level in enumerate(numbered[1:], 2):
        rows, listed = np.array(list(level), np.int32).reshape(-1, order), np.array(list(level.values()))
        model.add_level(rows, np.where(np.isnan(listed), model.probability(rows), listed))
    return model
