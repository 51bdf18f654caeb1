"""Puts a second decoder's words into the free slots of a sentence that the hybrid has heard."""

import itertools
from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

from ...contracts.decoder import DecodedWord
from ...text.spoken import spoken_words

_COST_A_SECOND = 3.0
"""In letters, for a cut away from the hybrid's own. It settles which "to" ends the slot."""


def _letters(words: Sequence[DecodedWord]) -> str:
    return "".join(spoken_words(" ".join(word.word for word in words)))


def fill_slots(
    own: Sequence[DecodedWord], free: Sequence[range], heard: Sequence[DecodedWord]
) -> tuple[list[DecodedWord], float] | None:
    """`heard` is the whole utterance. It is cut where the words outside the slots are spelled most like the fixed ones.

    Also returns how alike those are, from 0 to 1. None when no words were heard in a slot.
    """
    edges = [0, *(edge for slot in free for edge in (slot.start, slot.stop)), len(own)]
    runs = [own[first:end] for first, end in zip(edges[::2], edges[1::2], strict=True)]
    letters = [_letters([word]) for word in heard]
    # For each count of heard words that the runs so far have used: the cost, the edits, and each run's first and end.
    best: dict[int, tuple[float, int, tuple[int, ...]]] = {-1: (0.0, 0, ())}
    for index, run in enumerate(runs):
        wanted, before, best = _letters(run), best, {}
        for first in range(len(heard) + 1) if index else [0]:
            if not (earlier := [path for used, path in before.items() if used < first]):
                continue
            (cost, edits, cuts), is_last = min(earlier), index == len(free)
            for end in [len(heard)] if is_last else range(first, min(first + 2 * len(run), len(heard)) + 1):
                more = Levenshtein.distance(wanted, "".join(letters[first:end])) if run else 100 * (end - first)
                shift = abs(heard[first].start - run[0].start) if run and index and first < len(heard) else 0
                shift += abs(heard[end - 1].end - run[-1].end) if run and end and not is_last else 0
                path = cost + more + _COST_A_SECOND * shift, edits + more, (*cuts, first, end)
                best[end] = min(best.get(end, path), path)
    if not best:
        return None
    _, edits, cuts = best[len(heard)]
    if Levenshtein.distance("".join(map(_letters, runs)), "".join(letters)) < edits:
        return None
    words = list(runs[0])
    for slot, first, end, run in zip(free, cuts[1::2], cuts[2::2], runs[1:], strict=False):
        words += [*_within(heard[first:end], own[slot.start].start, own[slot.stop - 1].end), *run]
    return words, max(1 - edits / max(sum(len(_letters(run)) for run in runs), 1), 0.0)


def _within(words: Sequence[DecodedWord], start: float, end: float) -> list[DecodedWord]:
    """With their times scaled to the slot's, so that no two words overlap."""
    scale = (end - start) / max(words[-1].end - words[0].start, 1e-3)
    times = (start + (time - words[0].start) * scale for word in words for time in (word.start, word.end))
    edges = list(itertools.accumulate(times, max))
    return [word._replace(start=a, end=b) for word, a, b in zip(words, edges[::2], edges[1::2], strict=True)]
