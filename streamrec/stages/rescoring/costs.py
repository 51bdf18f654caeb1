"""What any sentence costs on an utterance's scores. Costs are nats of the language model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...contracts.family import Scorer
from ...contracts.utterance import Sentence
from ...hybrid.context import DecodingContext
from ...hybrid.processors import Decoding
from ...hybrid.search.search import SearchResult
from ...hybrid.voice import is_speech
from ...text.grammar.calls import WORD_COST
from ...text.numbers import digit_string
from ...text.written import spoken_form
from ...util.arrays import Floats
from .sentences import crossings

Costs = dict[Sentence, float]
NEVER = 1000.0
_MARGIN_FRAMES = 15
_SURE_MARGIN = 8.0


def sentences_of(result: SearchResult) -> Costs:
    return {tuple(words): cost for cost, words in result.sentences if words}


def best_of(costs: Mapping[Sentence, float], count: int) -> Costs:
    return {words: costs[words] for words in sorted(costs, key=costs.__getitem__)[:count]}


def is_allowed(context: DecodingContext, words: Sentence) -> bool:
    """Whether the grammar's own words make up the sentence, with no dictation."""
    return (found := context.interpret(words)) is not None and not found.free


def has_dictation(context: DecodingContext, words: Sentence) -> bool:
    return context.has_free_slots and (found := context.interpret(words)) is not None and bool(found.free)


def meaning_of(context: DecodingContext, words: Sentence) -> object:
    return found.meaning if (found := context.interpret(words)) else words


def hybrid_confidence(utterance: Decoding, result: SearchResult) -> float:
    """0 for a sentence that may not be given, like one with a number outside its range."""
    buffer = utterance.buffer
    speech_frames = sum(int(is_speech(part).sum()) for part in buffer.parts())
    return utterance.context.judge(replace(result, confidence=None), buffer.scores, speech_frames).confidence


def spoken_frames(utterance: Decoding, result: SearchResult) -> slice:
    """The frames of all speech, with a margin. Includes words outside the grammar, like a "don't" before a command."""
    flags = np.concatenate([is_speech(part) for part in utterance.buffer.parts()])
    edges = [*np.flatnonzero(flags).tolist(), *(frame for word in result.words for frame in (word.start, word.end))]
    return slice(
        max(min(edges, default=0) - _MARGIN_FRAMES, 0), min(max(edges, default=0) + _MARGIN_FRAMES, len(flags))
    )


def acoustic_cost(context: DecodingContext, words: Sentence, parts: Sequence[Floats]) -> float:
    forced = context.force(words, parts)
    return forced.acoustic_cost if forced else NEVER


def with_others(context: DecodingContext, parts: Sequence[Floats], known: Costs, others: Iterable[Sentence]) -> Costs:
    """The search's sentences, plus those others that can be aligned, with costs on the same scale."""
    if not (new := [words for words in dict.fromkeys(others) if words not in known]):
        return known
    best = min(known, key=known.__getitem__)
    zero = acoustic_cost(context, best, parts) + WORD_COST * len(best) - known[best]
    costs = {words: acoustic_cost(context, words, parts) + WORD_COST * len(words) - zero for words in new}
    # The search left them out, so they are no better than its best. They may have weights that do not count here.
    return known | {words: max(cost, known[best]) for words, cost in costs.items() if cost < NEVER / 2}


def proposals(context: DecodingContext, scorer: Scorer, beam: tuple[int, float], best: Sentence) -> list[Sentence]:
    """Sentences of the grammar that Whisper hears, wholly or where it differs from the hybrid's `best`."""
    heard = dict.fromkeys(words for text in scorer.texts(*beam) for words in readings(text, scorer.language, best))
    crossed = dict.fromkeys(words for reading in heard for words in crossings(best, reading))
    return [words for words in crossed if words and is_allowed(context, words)]


def readings(text: str, language: str, heard: Sentence) -> Iterator[Sentence]:
    tokens = text.split()
    near = zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False)
    usual = [spoken_form(token, language, before, after, heard) for before, token, after in near]
    yield tuple(word for words in usual for word in words)
    if language == "en":
        # Whisper groups a string of digits as it likes, as in "12-345" or "1,234".
        digits = ["".join(filter("0123456789".__contains__, token)) for token in tokens]
        said = [
            digit_string(own)[-("oh" in heard)].split() if own else way for own, way in zip(digits, usual, strict=True)
        ]
        yield tuple(word for words in said for word in words)


def reranked(context: DecodingContext, parts: Sequence[Floats], result: SearchResult, costs: Costs) -> SearchResult:
    """The result with these sentences. It has no words when there is none."""
    ranked = sorted(costs, key=costs.__getitem__)
    sentences = [(costs[words] - costs[ranked[0]], list(words)) for words in ranked]
    if ranked and ranked[0] == tuple(word.word for word in result.words):
        return replace(result, sentences=sentences)
    forced = context.force(ranked[0], parts) if ranked else None
    if forced is None:
        return replace(result, words=[], margins=[], sentences=[])
    margins = []
    for index, word in enumerate(forced.words):
        others = (cost for cost, words in sentences if words[index : index + 1] != [word.word])
        margins.append(min(others, default=_SURE_MARGIN))
    return replace(result, words=forced.words, margins=margins, sentences=sentences, acoustic_cost=forced.acoustic_cost)


def with_words(utterance: Decoding, result: SearchResult, reach: float) -> SearchResult:
    """Where silence fits best although there was speech, the best sentence that costs less than `reach` more."""
    parts, costs = utterance.buffer.parts(), sentences_of(result)
    if result.words or not result.complete or min(costs.values(), default=NEVER) >= reach:
        return result
    return reranked(utterance.context, parts, result, costs) if any(is_speech(p).any() for p in parts) else result
