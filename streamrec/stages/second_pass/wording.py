"""From the large model's text to timed words, with the first pass as the check on it."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

from rapidfuzz.distance import Levenshtein

from ...errors import StreamrecError
from ...events import Word
from ...hybrid.acoustic.pipeline import score_recording
from ...hybrid.alignment import align_scores
from ...hybrid.model import Model
from ...util.arrays import Floats

_LEAST_MEAN_FIT = 0.2


def timed_words(model: Model, text: str, wave: Floats, start: float, first: Sequence[Word]) -> list[Word]:
    """Empty when the text is not believable: far longer or shorter than the `first` pass's, or unlike the sound."""
    tokens = [token for token in text.split() if model.writing.words(token)]
    if not tokens or not len(first) / 2 - 1 <= len(model.writing.words(text)) <= 1.5 * len(first) + 3:
        return []
    try:
        aligned = align_scores(model, tokens, [score_recording(model.network, wave)])
    except StreamrecError:
        return []
    if sum(word.fit for word in aligned) < _LEAST_MEAN_FIT * len(aligned):
        return []
    spans = [(round(start + word.start, 3), round(start + word.end, 3)) for word in aligned]
    # Each takes the place of the word that it overlaps most, and so keeps its speaker and labels.
    nearest = (max(first, key=lambda old: min(old.end, b) - max(old.start, a)) for a, b in spans)
    return [
        replace(old, word=token, written=token, start=a, end=b, confidence=word.fit)
        for old, token, (a, b), word in zip(nearest, tokens, spans, aligned, strict=True)
    ]


def as_spoken(model: Model, words: Sequence[Word]) -> list[Word]:
    """In lower case, with no punctuation, and with numbers spelled out. The words of one token share its time."""
    spoken = []
    for word in words:
        parts = model.writing.words(word.word)
        edges = [round(word.start + (word.end - word.start) * n / len(parts), 3) for n in range(len(parts) + 1)]
        spoken += [
            replace(word, word=part, written=part, start=edges[n], end=edges[n + 1]) for n, part in enumerate(parts)
        ]
    return spoken


def keeping(own: Collection[str], model: Model, first: Sequence[Word], second: Sequence[Word]) -> list[Word]:
    """The large model does not know a user's `own` words, so those that the first pass heard are kept."""
    before, after = ([" ".join(model.writing.words(word.word)) for word in words] for words in (first, second))
    merged: list[Word] = []
    for is_same, group in itertools.groupby(Levenshtein.opcodes(before, after), lambda edit: edit.tag == "equal"):
        edits = list(group)
        old, new = first[edits[0].src_start : edits[-1].src_end], second[edits[0].dest_start : edits[-1].dest_end]
        merged += old if not is_same and any(word.word in own for word in old) else new
    # The two passes may disagree about a boundary.
    starts = itertools.accumulate((word.end for word in merged), max, initial=0.0)
    return [replace(w, start=max(w.start, at), end=max(w.end, at)) for w, at in zip(merged, starts, strict=False)]
