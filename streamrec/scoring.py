"""Compares word sequences."""

from collections.abc import Sequence


def compare(reference: Sequence[str], heard: Sequence[str]) -> tuple[int, list[tuple[int, int]]]:
    """The word edit distance, and the index pairs of the words that match on one cheapest alignment."""
    from rapidfuzz.distance import Levenshtein

    edits = Levenshtein.editops(reference, heard)
    return len(edits), [(run.a + n, run.b + n) for run in edits.as_matching_blocks() for n in range(run.size)]
