"""How two sentences differ, and which lie between them."""

import itertools
from collections.abc import Iterator

from rapidfuzz.distance import Levenshtein

from ...contracts.utterance import Sentence

_MOST_DIFFERENCES = 4


def differences(first: Sentence, second: Sentence) -> list[tuple[slice, Sentence]]:
    """The stretches of `first` that differ, each with what `second` has there. Substitutions come word by word."""
    found: list[tuple[slice, Sentence]] = []
    for edit in Levenshtein.opcodes(first, second):
        if edit.tag == "replace":
            pairs = zip(range(edit.src_start, edit.src_end), second[edit.dest_start : edit.dest_end], strict=True)
            found += [(slice(index, index + 1), (word,)) for index, word in pairs]
        elif edit.tag != "equal":
            found.append((slice(edit.src_start, edit.src_end), second[edit.dest_start : edit.dest_end]))
    return found


def crossings(first: Sentence, second: Sentence) -> Iterator[Sentence]:
    """`second`, and then `first` with some of its differences. Two recognizers seldom err on the same word."""
    yield second
    edits = differences(first, second)
    counts = range(len(edits) - 1, 0, -1) if len(edits) <= _MOST_DIFFERENCES else (len(edits) - 1, 1)
    for chosen in itertools.chain.from_iterable(itertools.combinations(edits, count) for count in counts):
        words = list(first)
        for place, replacement in reversed(chosen):
            words[place] = replacement
        yield tuple(words)
