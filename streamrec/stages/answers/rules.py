"""The words of each kind of answer, and where they stand in a sentence. They are English."""

from collections.abc import Sequence
from string import ascii_lowercase

from ...text.grammar.builtin import subgraph
from ...text.grammar.calls import Subgraph
from ...text.grammar.values import SPELLING_ALPHABET
from ...text.numbers import CARDINALS

YES = "yes yeah yep yup sure correct right okay ok absolutely definitely".split()
NO = "no nope nah wrong incorrect".split()
ENDINGS = "com org net edu gov io info biz me uk ca au de fr es it nl in us ie nz eu ch ai app dev".split()
"""Of email addresses."""
GROUPS = [*list(CARDINALS)[10:], "hundred", "thousand"]
"""Words for several digits."""
CARRIERS = frozenset("it's that's it is yes yeah okay um uh and please thanks".split())
"""Words that are usual beside an answer."""
LETTERS = frozenset([*ascii_lowercase, *SPELLING_ALPHABET])

_RULES = f"""
<yes-no> = ({" | ".join(YES + NO)})+ [please | thanks | thank you] | (that's | that is) (right | correct | wrong);
<number> = <NUMBER>;
<digits> = (<DIGITS> | <10-99> [hundred])+;
<spelling> = ([double | triple] (<letter> | <digit>) | <10-99>)+;
<date> = <DATE>;
<time> = <TIME>;
<provider> = gmail | hotmail | yahoo | outlook | icloud;
<ending> = com | org | net | edu | gov | io | co dot uk;
<email> = ({" | ".join(ascii_lowercase)} | <digit> | <10-99> | dot | underscore | dash)+ [at <provider> dot <ending>]
    | [at <provider>] dot <ending>;
"""


def rule_of(kind: str) -> Subgraph:
    """That of `email` has only the parts which dictation gets wrong."""
    return subgraph(kind, _RULES)


def examples_in(words: Sequence[str]) -> dict[int, int]:
    """For each letter with an example, like "s as in sam" or "s for sam": its index, and that of the example."""
    found = {}
    for index, word in enumerate(words):
        for link in (("as", "in"), ("for",), ("like",)) if len(word) == 1 else ():
            last = index + len(link) + 1
            is_linked = tuple(words[index + 1 : last]) == link and last < len(words)
            if is_linked and (len(link) == 2 or (len(words[last]) > 1 and words[last][0] == word)):
                found[index] = last
    return found


def matches(kind: str, words: Sequence[str]) -> list[range]:
    """The longest answers of this kind, from left to right."""
    examples = examples_in(words) if kind == "spelling" else {}
    masked = ["a" if any(a <= n <= b for a, b in examples.items()) else word for n, word in enumerate(words)]
    rule, found, first = rule_of(kind), list[range](), 0
    while first < len(words):
        if end := max((end for end, _ in rule.ends(masked, first)), default=0):
            found.append(range(first, end))
        first = max(end, first + 1)
    return found


def is_answer(kind: str, words: Sequence[str], span: range) -> bool:
    """Whether a match is more than words that other speech has too, as in "one moment" or "I want a"."""
    said, before = words[span.start : span.stop], words[span.start - 1] if span.start else ""
    is_announced = span.stop == len(words) and before in ("is", "it's", "that's", "um", "uh")
    if len(span) == len(words) or is_announced or len(span) >= 3:
        return True
    if kind == "time":
        return len(span) > 1 or said[0] not in CARDINALS or before in ("at", "around", "about", "by")
    if kind in ("number", "digits"):
        return not set(said) <= {"one", "oh"}
    return kind == "date" or (kind == "email" and "dot" in said) or (kind == "yes-no" and not span.start)
