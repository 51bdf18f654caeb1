"""Puts a better model's words into the free slots of a sentence that the hybrid has heard."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from rapidfuzz.distance import Levenshtein

from ..contracts.utterance import DecodedWord, Result
from ..text.spoken import spoken_words
from .context import DecodingContext

MIN_CARRIER_CONFIDENCE = 0.004
"""The least confidence of the words around a free slot at which the better model is asked."""
_DOUBT_IF_AGREED, _LEAST_CHANCE = 0.3, 0.5
"""Where the two differ in a slot, the hybrid's words stay only if it is sure and the better model is not."""
_SLOT_ODDS = 2.0
"""The words of a slot are right or wrong together, so the product of their confidences is too low."""
_NEUTRAL_LIKENESS, _LIKENESS_WEIGHT = 0.72, 20.0
"""The fixed words around a free slot gain or lose log odds by how alike the better model spells them."""
_COST_A_SECOND = 3.0
"""In letter edits, for each second that a cut lies from the hybrid's. It settles which "to" ends the slot."""


def with_free_slots(
    context: DecodingContext, result: Result, fixed: float, transcribe: Callable[[Sequence[DecodedWord]], Result | None]
) -> Result | None:
    """The result with the better model's words in its slots. `fixed` is the confidence of the words around them."""
    own = context.interpret([word.word for word in result.words])
    # The better model falls back on words that the hybrid is sure of, and would then vote for its own guess.
    doubted = [word._replace(confidence=min(word.confidence, fixed)) for word in result.words]
    if not own or not own.free or not (heard := transcribe(doubted)):
        return None
    words, likeness = fill_slots(result.words, own.free, heard.words) or ([], 0.0)
    odds = fixed / max(1 - fixed, 1e-6) * math.exp(_LIKENESS_WEIGHT * (max(likeness, 0.5) - _NEUTRAL_LIKENESS))
    if (fixed := odds / (1 + odds) * bool(words)) < context.threshold or not words:
        return Result((), fixed * result.confidence, result.alternatives, quality=heard.quality)
    if not (found := context.interpret(texts := [word.word for word in words])):
        return None
    chance = math.prod(words[n].confidence for slot in found.free for n in slot)
    if texts == [word.word for word in result.words]:
        chance = 1 - (1 - chance) * _DOUBT_IF_AGREED
    elif chance < _LEAST_CHANCE < result.confidence:
        return None
    else:
        chance = _SLOT_ODDS * chance / (_SLOT_ODDS * chance + 1 - chance)
    confidence = fixed * chance
    best, left = context.alternative(texts, confidence), min(1 - confidence, confidence)
    others = [each for each in result.alternatives if each.text != best.text][: len(result.alternatives) - 1]
    others = [replace(each, confidence=round(each.confidence * left, 4)) for each in others]
    return Result(words, confidence, (best, *others), best.slots, heard.quality)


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
