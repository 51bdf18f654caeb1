"""The written words on each side of a pause inside a turn, before the final that settles them."""

from collections.abc import Sequence
from dataclasses import replace

from ..events import Turn, Word
from .tokens import leads_on

Junction = tuple[str, str]


def expected(last: Word, first: Word, likely: Turn | None) -> Junction:
    """For what cannot wait for the final. A `likely` turn has the real junction, if it heard the same first word."""
    match written_from(likely, last) if likely else []:
        case [before, after, *_] if after.word == first.word:
            is_capital = after.written[:1].isupper()
            letter = first.written[:1].upper() if is_capital else first.written[:1].lower()
            return before.written, letter + first.written[1:]
    is_number = last.written.rstrip(".,").isdigit() and first.written[:1].isdigit()
    if not (leads_on(last.word) or last.word == "comma" or is_number):
        return last.written, first.written
    is_name = not first.written.istitle() or first.word.split("'")[0] == "i"
    return last.written.rstrip(".?!"), first.written if is_name else first.written.lower()


def written_from(turn: Turn, last: Word) -> list[Word]:
    """The turn's written words from `last` on. There are none if `last` was said by the voice that ended the turn."""
    return [word for word in turn.words if word.written and word.start >= last.start]


def continued(words: Sequence[Word], junction: Junction) -> list[Word]:
    return [replace(words[0], written=junction[1]), *words[1:]]
