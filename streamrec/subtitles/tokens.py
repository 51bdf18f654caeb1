"""Words as they are shown, and how well text reads when it is broken after each."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..events import Word
from ..text.written import join_written

UNCLEAR, OVERLAPPING = "[unclear]", "[overlapping]"
_CLOSERS = "\"')]\u2019\u201d\u00bb\u300d\u300f"
_SENTENCE_MARKS = tuple(".?!\u2026\u3002\uff01\uff1f\u061f\u0964")
_CLAUSE_MARKS = tuple(",;:\u2013\u2014\u3001\uff0c\uff1b\u060c")
_NEVER_FIRST = frozenset(
    (*_SENTENCE_MARKS, *"\u3001\uff0c\uff1b\u300d\u300f\uff09\u30fc\u3005\u0e30\u0e32\u0e33\u0e46")
)
"""Closing marks, Japanese marks of length and repetition, and the Thai vowels that follow their consonant."""
_ABBREVIATION = re.compile(r"(?:Mrs?|Ms|Dr|Prof|St|Mt|vs|e\.g|i\.e|[A-HJ-Z])\.")
_PARTICLE = re.compile(r"[\u3041-\u309f]{1,3}\W*")
"""A short word in hiragana belongs to the one before it."""
# English only. Other languages break by punctuation and pauses.
_CONJUNCTIONS = frozenset(
    "and but or so because although though while when where which who if unless until before after since that".split()
)
_PREPOSITIONS = frozenset("about as at by during for from in into like of on through to with without".split())
_DETERMINERS = frozenset("a an the my your his its our their every very".split())
_SUBJECTS = frozenset(
    "i we he she they i'm i've i'll i'd we're we've we'll you're you've you'll they're they've it's he's she's".split()
)
_AUXILIARIES = frozenset("am is are was were be been have has had will would can could should not don't".split())


@dataclass(frozen=True)
class Token:
    text: str
    start: float
    end: float
    ends_sentence: bool = False


def tokens_of(words: Sequence[Word], offset: float) -> list[Token]:
    """The pieces of a line between which it may be broken."""
    tokens: list[Token] = []
    for word in words:
        text = _clean(word.written)
        if tokens and not (text and _may_begin_line(text)):  # With no text, the word before has it, as in "$1.50".
            whole = tokens[-1].text + text
            tokens[-1] = Token(whole, tokens[-1].start, word.end + offset, ends_sentence(whole))
        elif text:
            tokens.append(Token(text, word.start + offset, word.end + offset, ends_sentence(text)))
    if tokens and not is_punctuated(text_of(tokens)):
        tokens[-1] = replace(tokens[-1], ends_sentence=True)
    return tokens


def text_of(tokens: Iterable[Token]) -> str:
    return join_written(token.text for token in tokens)


def columns(text: str) -> int:
    """East Asian characters take two, and combining marks none."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if unicodedata.category(c) != "Mn")


def break_cost(before: Token, after: Token) -> float:
    """From 0, between sentences, to 16, between an article and its noun."""
    if before.ends_sentence:
        return 0
    if before.text.rstrip(_CLOSERS).endswith(_CLAUSE_MARKS):
        return 2
    left, right = before.text.lower(), after.text.lower()
    if left in _DETERMINERS or left == OVERLAPPING or _ABBREVIATION.fullmatch(before.text):
        cost = 16
    elif leads_on(left) or _PARTICLE.fullmatch(right):
        cost = 13
    elif left in _AUXILIARIES or right == "of" or (before.text.istitle() and after.text.istitle()):
        cost = 11
    elif right in _CONJUNCTIONS:
        cost = 4
    else:
        cost = 6 if right in _PREPOSITIONS or right in _SUBJECTS else 9
    return cost * max(1 - 1.5 * pause_between(before, after), 0.35)


def pause_between(before: Token, after: Token) -> float:
    """A hesitation after "the" or "to" is no place for a break, so it does not count."""
    return 0.0 if leads_on(before.text.lower()) else max(after.start - before.end, 0)


def ends_sentence(text: str) -> bool:
    return text.rstrip(_CLOSERS).endswith(_SENTENCE_MARKS) and not _ABBREVIATION.fullmatch(text)


def leads_on(word: str) -> bool:
    """Whether an English sentence seldom ends with it."""
    return any(word in kind for kind in (_DETERMINERS, _PREPOSITIONS, _SUBJECTS, _CONJUNCTIONS))


def is_punctuated(text: str) -> bool:
    """Whether it has a capital or a mark. Text with neither has only its utterances to go by."""
    return text != text.lower() or any(mark in text for mark in _SENTENCE_MARKS + _CLAUSE_MARKS)


def _may_begin_line(text: str) -> bool:
    first = text[0]
    return unicodedata.category(first)[0] != "M" and (first.isascii() or first not in _NEVER_FIRST)


def _clean(text: str) -> str:
    """A user's word must not break the file's lines, or steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "\ufffd", " ".join(text.split()))
