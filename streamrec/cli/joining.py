"""Joins a recording's finals into one result, in time that grows with their number and no faster."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from ..events import Alternative, Final
from ..text.written import join_written


class _Path(NamedTuple):
    """One alternative of each utterance so far, as a linked list, so that extending it copies no text."""

    odds: float
    """Against the best path."""
    text_hash: int
    last: Alternative | None = None
    before: "_Path | None" = None


def _extend(paths: Sequence[_Path], options: Sequence[Alternative], most: int) -> list[_Path]:
    """The `most` best continuations that differ in their text."""
    odds = [(option.confidence + 1e-9) / (options[0].confidence + 1e-9) for option in options]
    candidates = [(path.odds * own, path, option) for path in paths for own, option in zip(odds, options, strict=True)]
    kept: dict[int, _Path] = {}
    for total, path, option in sorted(candidates, key=lambda candidate: -candidate[0]):
        # Word by word, so that the same text has the same hash wherever the utterances divide it.
        text_hash = path.text_hash
        for word in option.text.split():
            text_hash = hash((text_hash, word))
        kept.setdefault(text_hash, _Path(total, text_hash, option, path))
        if len(kept) == most:
            break
    return list(kept.values())


def _best_paths(finals: Sequence[Final]) -> list[tuple[float, list[Alternative]]]:
    most, paths = max((len(final.alternatives) for final in finals), default=0), [_Path(1.0, 0)]
    for final in finals:
        paths = _extend(paths, final.alternatives, most) if final.alternatives else paths
    best = []
    for path in paths[:most]:
        chosen, node = [], path
        while node.last and node.before:
            chosen.append(node.last)
            node = node.before
        best.append((path.odds, chosen[::-1]))
    return best


def join_finals(finals: Sequence[Final]) -> dict[str, Any]:
    """The fields of one final that stands for them all."""
    accepted = [final for final in finals if not final.rejected]
    counted = accepted or sorted(finals, key=lambda final: -final.confidence)[:1]
    words = [asdict(word) for final in accepted for word in final.words]
    confidence = sum(final.confidence * max(len(final.words), 1) for final in counted) / max(len(words), 1)
    return {
        "text": " ".join(final.text for final in accepted),
        "written": join_written(final.written for final in accepted),
        "words": words,
        "confidence": round(confidence, 4),
        "alternatives": [
            {
                "text": " ".join(option.text for option in chosen if option.text),
                "confidence": round(confidence * odds, 4),
                "slots": {name: value for option in chosen for name, value in option.slots.items()},
                "intent": next((option.intent for option in reversed(chosen) if option.intent), None),
                "values": {name: value for option in chosen for name, value in option.values.items()},
            }
            for odds, chosen in _best_paths(counted)
        ],
        "rejected": not accepted,
        "unclear": any(final.unclear for final in finals),
        "slots": {name: value for final in accepted for name, value in final.slots.items()},
        "intent": next((final.intent for final in reversed(accepted) if final.intent), None),
        "values": {name: value for final in accepted for name, value in final.values.items()},
        "style": accepted[-1].style if accepted else None,
        "quality": (accepted or finals)[-1].quality if finals else None,
        "language": (accepted or finals)[-1].language if finals else None,
    }
