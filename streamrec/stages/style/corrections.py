"""Partial corrections in dictation: "no, I said fifteen" gives the earlier sentence with that part replaced."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...contracts.family import Scorer
from ...contracts.utterance import DecodedWord, Result, Sentence, mean_confidence
from ...text.numbers import CARDINALS
from ..answers.forms import with_written_forms
from ..answers.rules import YES
from .combination import Text, read_text, retimed, spoken
from .history import PastTake, Written, written_words
from .splices import Splice, Splicer, contains, is_lead_in, parse

_BEAM = 5, 8.0
_HEAD_START, _FIT_WEIGHT = 1.0, 0.2
_LONGEST_BARE_SHARE = 0.7
_UNMISTAKABLE = ("no", "nope", "sorry", "actually")
_DENIAL_GAIN = 5.0
"""In nats. What follows "not" is likely to be words of the earlier sentence."""
_UNTOLD_DOUBT = 1.0
"""In nats, against a correction that the client has not announced."""
_NAMES = {value: word for word, value in CARDINALS.items()}
_TEENS_AND_TENS = {_NAMES[a]: _NAMES[b] for n in range(3, 10) for a, b in ((10 + n, 10 * n), (10 * n, 10 + n))}


class Corrected(NamedTuple):
    result: Result
    replaced: Sentence


def announces_correction(words: Sentence, earlier: Sentence) -> bool:
    """A "no" with the fragment still to come, unless it may be the answer itself, in place of "yes" or "go"."""
    is_answer = earlier[0] in YES or (len(earlier) == 1 and earlier[0] not in CARDINALS) if earlier else True
    return is_lead_in(words, earlier) and not (is_answer and len(words) == 1 and len(earlier) <= 2)


def noticed(splicer: Splicer, earlier: PastTake, words: Sequence[DecodedWord]) -> Splice | None:
    """A correction that only its own words announce."""
    text = written_words(words)
    is_marked = parse(spoken(text), earlier.words).marking == 2 or any(w.word in _UNMISTAKABLE for w in words[:1])
    if not is_marked or _changes_nothing(text, earlier):
        return None
    return splicer.best(earlier.words, spoken(text), _names(text, earlier), _UNTOLD_DOUBT)


def may_be_partial(splicer: Splicer, earlier: PastTake, words: Sequence[DecodedWord]) -> bool:
    """Rather than the whole sentence again, or something else."""
    text = written_words(words)
    if not parse(spoken(text), earlier.words).marking and len(words) > _LONGEST_BARE_SHARE * len(earlier.words):
        return False
    is_same = _changes_nothing(text, earlier)
    return (
        is_same
        or is_lead_in(spoken(text), earlier.words)
        or bool(splicer.best(earlier.words, spoken(text), _names(text, earlier)))
    )


def transcripts(result: Result, scorer: Scorer) -> dict[Text, float]:
    """What else the scorer's audio may say, each with its cost."""
    own = written_words(result.words)
    texts = [own, *(read_text(text, "en", spoken(own)) for text in scorer.texts(*_BEAM)), *_confusions(own)]
    heard = scorer.score(spoken(text) for text in texts if text)
    return {text: -heard[spoken(text)] - _HEAD_START * (text == own) for text in texts if text}


def _confusions(text: Text) -> Iterator[Text]:
    for index, (written, words) in enumerate(text):
        for n, word in enumerate(words):
            if other := _TEENS_AND_TENS.get(word):
                form = written.replace(str(CARDINALS[word]), str(CARDINALS[other])).replace(word, other)
                yield (*text[:index], Written(form, (*words[:n], other, *words[n + 1 :])), *text[index + 1 :])


def corrected(
    splicer: Splicer, earlier: PastTake, wrong: frozenset[Sentence], result: Result, costs: dict[Text, float]
) -> Corrected | None:
    """By the best of these transcripts of `result` that does not give a `wrong` sentence again."""
    found, sounds = dict[Sentence, tuple[float, Text, Splice]](), set(map(splicer.sound, wrong))
    for text, cost in sorted(costs.items(), key=lambda each: each[1]):
        if _changes_nothing(text, earlier):
            continue
        splice = splicer.best(earlier.words, spoken(text), _names(text, earlier))
        cost -= _DENIAL_GAIN * bool(parse(spoken(text), earlier.words).denied)
        if splice and splicer.sound(splice.sentence) not in sounds:
            found.setdefault(
                splice.sentence, (cost - math.log(splice.probability) - _FIT_WEIGHT * splice.fit, text, splice)
            )
    if not found:
        return None
    least, text, splice = min(found.values(), key=lambda each: each[0])
    chance = splice.probability / sum(math.exp(least - cost) for cost, _, _ in found.values())
    new = retimed(result.words, text, chance)[splice.fragment]
    forms = ("" if index else word.text for word in earlier.written for index in range(len(word.spoken)))
    old = [
        DecodedWord(word, time, time, chance, written=form if result.quality != "basic" else None)
        for index, (word, form) in enumerate(zip(earlier.words, forms, strict=True))
        for time in [new[0].start if index < splice.replaced.start else new[-1].end]
    ]
    words = with_written_forms(old, range(splice.replaced.start, splice.replaced.stop), new)
    whole = result._replace(words=words, confidence=mean_confidence(words), alternatives=())
    return Corrected(whole, replaced_words(earlier.words, splice.sentence))


def replaced_words(earlier: Sentence, revised: Sentence) -> Sentence:
    while earlier and earlier[:1] == revised[:1]:
        earlier, revised = earlier[1:], revised[1:]
    while earlier and earlier[-1:] == revised[-1:]:
        earlier, revised = earlier[:-1], revised[:-1]
    return earlier


def _changes_nothing(text: Text, earlier: PastTake) -> bool:
    said = parse(spoken(text), earlier.words)
    fragment = spoken(text)[said.fragment]
    return fragment == said.denied if said.denied else contains(earlier.words, fragment)


def _names(text: Text, earlier: PastTake) -> set[str]:
    capitals = (word for word in (*earlier.written[1:], *text[1:]) if word.text.istitle())
    return {word for each in capitals for word in each.spoken if word.split("'")[0] != "i"}
