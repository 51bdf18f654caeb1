"""Utterance combination in Whisper's dictation: the sentence that fits both takes best."""

import math
from collections.abc import Callable, Sequence

from rapidfuzz.distance import Levenshtein

from ...contracts.family import Scorer
from ...contracts.utterance import DecodedWord, Result, Sentence, mean_confidence, spread
from ...events import Alternative
from ...text.written import spoken_form
from ...util.arrays import Floats
from ..rescoring.costs import Costs, best_of
from ..rescoring.sentences import crossings
from .history import PastTake, Written, written_words
from .repair import STRESS, against_rivals, keeps_word

_BEAM = 4, 8.0
_CANDIDATES = 6
_HEAD_START = 1.0
"""Bonus in nats for the decoder's own sentence, since rescoring lacks the user's words and prompt."""


Text = tuple[Written, ...]


def after_committed(old: Result, new: Result, committed: int) -> Result:
    """The committed words of `old`, then the rest of `new`. Just `old` if `new` lacks the last committed word."""
    if not committed:
        return new
    edits = Levenshtein.opcodes([word.word for word in old.words], [word.word for word in new.words])
    for edit in edits:
        if edit.tag == "equal" and edit.src_start < committed <= edit.src_end:
            tail, reached = new.words[edit.dest_start + committed - edit.src_start :], old.words[committed - 1].end
            if not tail or tail[0].written != "":
                tail = [word._replace(start=max(word.start, reached), end=max(word.end, reached)) for word in tail]
                return old if _same(tail, old.words[committed:]) else _with_words(new, [*old.words[:committed], *tail])
    return old


def _same(first: Sequence[DecodedWord], second: Sequence[DecodedWord]) -> bool:
    return [word.word for word in first] == [word.word for word in second]


def _with_words(result: Result, words: Sequence[DecodedWord]) -> Result:
    return result._replace(words=words, confidence=mean_confidence(words), alternatives=())


def combined(
    result: Result,
    others: Sequence[Result],
    scorer: Callable[[Floats], Scorer],
    samples: Floats,
    earlier: PastTake,
    wrong: frozenset[Sentence],
    stressed: int | None,
    nbest: int,
) -> Result:
    """The best sentence for both takes that is not `wrong`. `result` and `others` are transcripts of `samples`."""
    own, now = written_words(result.words), scorer(samples)
    texts = [own, *(written_words(other.words) for other in others if other.words)]
    texts += [read_text(text, now.language, spoken(own)) for text in now.texts(*_BEAM)]
    forms = {word.spoken: word for text in (earlier.written, *reversed(texts)) for word in text}
    units = [tuple(" ".join(word.spoken) for word in text) for text in (own, earlier.written)]
    # Each take may have been misheard in another place.
    texts += [tuple(forms[tuple(unit.split())] for unit in crossed) for crossed in crossings(*units)]
    sentences = {spoken(text): text for text in reversed(texts) if text and spoken(text) not in wrong}
    if not sentences:
        return result._replace(words=(), confidence=0.0, alternatives=())
    heard = now.score([spoken(own), *sentences])
    costs = best_of({words: -heard[words] - _HEAD_START * (words == spoken(own)) for words in sentences}, _CANDIDATES)
    if earlier.samples is not None and len(costs) > 1:
        before = {words: -each for words, each in scorer(earlier.samples).score(costs).items()}
        costs = {words: costs[words] + cost for words, cost in against_rivals(before, earlier.words).items()}
    for words in costs if stressed is not None else ():
        costs[words] += STRESS / 2 * keeps_word(earlier.words, stressed or 0, words)
    return _chosen(result, sentences, best_of(costs, len(costs)), -heard[spoken(own)], nbest)


def _chosen(result: Result, texts: dict[Sentence, Text], costs: Costs, own_cost: float, nbest: int) -> Result:
    best = next(iter(costs))
    # Where Whisper's own choice is ruled out and nothing else comes near it, the new words are doubtful.
    rivals = [*costs.values(), *[own_cost + STRESS] * (spoken(written_words(result.words)) not in costs)]
    total = sum(math.exp(costs[best] - cost) for cost in rivals)
    chosen = _with_words(result, retimed(result.words, texts[best], 1 / total))
    chances = [math.exp(costs[best] - cost) / total for cost in costs.values()]
    chances = [chosen.confidence, *(min(chance, chosen.confidence, 1 - chosen.confidence) for chance in chances[1:])]
    listed = (Alternative(" ".join(words), round(chance, 4)) for words, chance in zip(costs, chances, strict=True))
    return chosen._replace(alternatives=tuple(listed)[:nbest])


def spoken(text: Text) -> Sentence:
    return tuple(word for written in text for word in written.spoken)


def read_text(text: str, language: str, heard: Sentence) -> Text:
    tokens = text.split()
    near = zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)
    words = (Written(token, tuple(spoken_form(token, language, before, after, heard))) for before, token, after in near)
    return tuple(word for word in words if word.spoken)


def retimed(old: Sequence[DecodedWord], text: Text, confidence: float) -> list[DecodedWord]:
    """Words that stay keep their times and confidence. New ones share the time of those that they replace."""
    said, words = spoken(text), list[DecodedWord]()
    for edit in Levenshtein.opcodes([word.word for word in old], said):
        was, new = old[edit.src_start : edit.src_end], said[edit.dest_start : edit.dest_end]
        if edit.tag == "equal":
            words += was
        elif new:
            start = was[0].start if was else words[-1].end if words else old[0].start
            words += [w._replace(confidence=confidence) for w in spread(new, "", start, was[-1].end if was else start)]
    forms = ("" if index else written.text for written in text for index in range(len(written.spoken)))
    return [word._replace(written=form) for word, form in zip(words, forms, strict=True)]
