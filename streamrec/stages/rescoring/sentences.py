"""How two sentences differ, and which lie between them."""

import itertools
from collections.abc import Iterator, Sequence

from rapidfuzz.distance import Levenshtein

from ...contracts.utterance import DecodedWord, Sentence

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


def with_written_forms(old: Sequence[DecodedWord], new: Sequence[DecodedWord]) -> list[DecodedWord]:
    """`new`, written as `old` is wherever a whole written word has stayed, and with its first capital and last mark."""
    words = [word._replace(written=None) for word in new]
    starts = [index for index, word in enumerate(old) if word.written != "" or not index]
    for same in Levenshtein.opcodes([word.word for word in old], [word.word for word in new]):
        for first, end in itertools.pairwise([*starts, len(old)]) if same.tag == "equal" else ():
            for index in range(first, end) if same.src_start <= first and end <= same.src_end else ():
                place = index + same.dest_start - same.src_start
                words[place] = words[place]._replace(written=old[index].written)
    if words and old and words[0].written is None and (old[0].written or "")[:1].isupper():
        words[0] = words[0]._replace(written=words[0].word.capitalize())
    if words and words[-1].written != "" and not closing_mark(words) and (mark := closing_mark(old)):
        words[-1] = words[-1]._replace(written=(words[-1].written or words[-1].word) + mark)
    return words


def closing_mark(words: Sequence[DecodedWord]) -> str:
    last = next((word.written for word in reversed(words) if word.written != ""), None) or ""
    return last[-1:] if last.endswith(tuple(".,;:?!")) else ""
