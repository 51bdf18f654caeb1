"""Decides which words of a hypothesis to show, and the edits that lead there."""

from ..contracts.decoder import Hypothesis
from ..events import Edit


def follow(shown: Hypothesis, best: Hypothesis, least_stability: float | None) -> tuple[Hypothesis, list[Edit]]:
    """A shown word is taken back only for a rival of `least_stability`, or at once when that is None."""
    old, done = shown
    wanted = list(old[:done])
    for word in best.words[done:]:
        if least_stability is not None and word.stability < least_stability and len(wanted) >= best.committed:
            break
        # The decoder may have moved a boundary that was already committed.
        start = wanted[-1].end if len(wanted) == done > 0 and word.start < wanted[-1].end else word.start
        wanted.append(word if word.start == start <= word.end else word._replace(start=start, end=max(word.end, start)))
    same = done
    while same < min(len(wanted), len(old)) and wanted[same].word == old[same].word:
        same += 1
    if same == len(wanted) and least_stability is not None:
        wanted += [word._replace(stability=min(word.stability, least_stability)) for word in old[same:]]
        same = len(wanted)
    edits = [Edit("revoke", index, old[index].word) for index in reversed(range(same, len(old)))]
    edits += [Edit("add", index, wanted[index].word) for index in range(same, len(wanted))]
    for index in range(done, best.committed):
        wanted[index] = wanted[index]._replace(stability=1.0)
        edits.append(Edit("commit", index, wanted[index].word))
    return Hypothesis(wanted, max(best.committed, done)), edits
