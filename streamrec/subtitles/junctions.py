"""The written words on each side of a pause inside a turn, before the final that settles them."""

from collections.abc import Sequence
from dataclasses import replace

from ..events import Turn, Word
from .tokens import leads_on

Junction = tuple[str, str]


def guessed(last: Word, first: Word) -> Junction:
    """For what cannot wait. Whisper's mark stays, except after a word like "the" and inside a number."""
    is_number = last.written.rstrip(".,").isdigit() and first.written[:1].isdigit()
    if not (leads_on(last.word) or last.word == "comma" or is_number):
        return last.written, first.written
    is_name = not first.written.istitle() or first.word.split("'")[0] == "i"
    return last.written.rstrip(".?!"), first.written if is_name else first.written.lower()


def written_from(turn: Turn, last: Word) -> list[str]:
    """`last` and the written word after it, as far as the turn has them."""
    return [word.written for word in turn.words if word.written and word.start >= last.start][:2]


def continued(words: Sequence[Word], junction: Junction) -> list[Word]:
    """The words after the pause. Only the capital is taken, since an early junction may have had another word."""
    own, letter = words[0].written, junction[1][:1]
    return [replace(words[0], written=letter + own[1:]) if letter.lower() == own[:1].lower() else words[0], *words[1:]]
