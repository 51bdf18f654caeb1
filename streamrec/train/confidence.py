"""Fits the confidence of dictated words, and that of phrases under simulated grammars."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from ..errors import StreamrecError
from ..evaluation.scoring import compare
from ..hybrid.acoustic.network import silence_scores
from ..hybrid.alignment import align_scores
from ..hybrid.manifest import Calibration
from ..hybrid.model import Model
from ..hybrid.search.confidence import word_evidence
from ..hybrid.voice import VoiceActivity
from ..text.grammar.grammar import Grammar
from .data.development import Scored, ScoredSet
from .decoding import decode, dictate, new_context

_SHARE_IN_GRAMMAR = 0.75
_SIMULATED_PHRASES = 2500
_PHRASE_WORDS = (1, 1, 1, 2, 4, 9)
_SHARE_PARAPHRASED, _PARAPHRASES, _FEWEST_TO_PARAPHRASE = 0.8, 8, 4
_FUNCTION_WORDS = 30
"""This many of the commonest words stand in for function words."""
_PULLS, _FOLDS = (200.0, 20.0, 2.0, 0.2), 5

Example = tuple[list[float], bool]
"""Evidence, and whether the answer was right."""


def logistic(examples: Sequence[Example], prior: Sequence[float], pull: float = 0.2) -> Any:
    """Logistic regression by Newton's method, with an L2 penalty around `prior` for when examples are few."""
    evidence = np.array([values for values, _ in examples]).reshape(-1, len(prior))
    right, weights = np.array([is_right for _, is_right in examples]), np.zeros(len(prior))
    for _ in range(25):
        chance = 1 / (1 + np.exp(-(evidence @ weights).clip(-30, 30)))
        curvature = evidence.T * (chance * (1 - chance)) @ evidence + pull * np.eye(len(prior))
        weights += np.linalg.solve(curvature, evidence.T @ (right - chance) + pull * (prior - weights))
    return tuple(weights.round(3).tolist())


def refitted(examples: Sequence[Example], earlier: Sequence[float]) -> Any:
    """As close to the `earlier` weights as cross-validation allows, by the one-standard-error rule.

    The evidence is nearly collinear. A free fit would move far along directions that the examples hardly test.
    """
    if len(examples) < _FOLDS:
        return tuple(earlier)

    def losses(pull: float) -> Iterator[float]:
        for fold in range(_FOLDS):
            weights = logistic([each for n, each in enumerate(examples) if n % _FOLDS != fold], earlier, pull)
            for evidence, is_right in examples[fold::_FOLDS]:
                yield np.logaddexp(0, np.dot(evidence, weights) * (-1 if is_right else 1))

    tried = {pull: np.array(list(losses(pull))) for pull in _PULLS}
    best = min(tried.values(), key=np.mean)
    limit = best.mean() + best.std() / np.sqrt(len(best))
    return logistic(examples, earlier, next(pull for pull in _PULLS if tried[pull].mean() <= limit))


def _word_examples(model: Model, speech: Sequence[Scored], pool: Executor) -> Iterator[Example]:
    for (words, _), result in zip(speech, dictate(model, speech, pool), strict=True):
        right = {index for _, index in compare(words, [word.word for word in result.words])[1]}
        for index, (word, margin) in enumerate(zip(result.words, result.margins, strict=True)):
            yield word_evidence(word, margin), index in right


def _commands(model: Model, spoken: Scored, random: np.random.Generator) -> Iterator[Scored]:
    """Stand-ins for spoken commands: short recordings whole, and slow words and phrases cut from longer ones."""
    if len(spoken.words) <= 6:
        yield spoken
        return
    try:
        aligned = align_scores(model, spoken.words, [spoken.scores])
    except StreamrecError:
        return
    pause = silence_scores(5, spoken.scores.shape[1], -20)
    for first in range(len(aligned)):
        span = aligned[first : first + random.choice(_PHRASE_WORDS)]
        start, end = round(span[0].start * 50), round(span[-1].end * 50)
        if end - start >= 17:
            yield Scored([word.word for word in span], np.concatenate([pause, spoken.scores[start:end], pause]))


def _is_sayable(model: Model, phrase: str) -> bool:
    try:
        return all(map(model.pronouncer.pronounce, phrase.split()))
    except StreamrecError:
        return False


def _paraphrases(phrase: str, function_words: Sequence[str], random: np.random.Generator) -> Iterator[str]:
    """The phrase with a function word added, replaced or left out, as the optional words of a real grammar allow."""
    words = phrase.split()
    if len(words) >= _FEWEST_TO_PARAPHRASE and random.random() < _SHARE_PARAPHRASED:
        for place in random.integers(len(words), size=_PARAPHRASES):
            before, after = words[:place], words[place + (words[place] in function_words) :]
            yield " ".join([*before, *after])
            yield " ".join([*before, random.choice(function_words), *after])


def _phrase_examples(model: Model, common: Sequence[str], group: Sequence[Scored], seed: int) -> list[Example]:
    """Under a grammar that has most of the group's phrases, and some number of other words.

    A long phrase comes with paraphrases, which count as right. Without them every long phrase would win by a wide
    margin, the weight of its length would be left to chance, and long commands with optional words would be rejected.
    """
    random = np.random.default_rng(seed)
    said = sorted({" ".join(words) for words, _ in group if words})
    allowed = [phrase for phrase in said if random.random() < _SHARE_IN_GRAMMAR and _is_sayable(model, phrase)]
    others = [word for word in random.choice(common, random.choice([3, 3, 30, 1000])).tolist() if word not in said]
    meanings = {other: phrase for phrase in allowed for other in _paraphrases(phrase, common[:_FUNCTION_WORDS], random)}
    meanings |= {phrase: phrase for phrase in (*allowed, *others)}
    context, examples = new_context(model, Grammar.from_phrases(list(meanings) or common[:1])), []
    for words, scores in group:
        result, voice = decode(context, scores), VoiceActivity()
        voice.advance(scores)
        if result.words and result.complete:
            evidence = context.phrase_evidence(result, scores, voice.speech_frames)
            heard = " ".join(word.word for word in result.words)
            examples.append((evidence, meanings.get(heard, heard) == " ".join(words)))
    return examples


def phrase_examples(model: Model, scored: ScoredSet, pool: Executor) -> list[Example]:
    random = np.random.default_rng(0)
    commands = [command for each in scored.clean + scored.degraded for command in _commands(model, each, random)]
    commands += scored.noises
    commands = [commands[index] for index in random.permutation(len(commands))[:_SIMULATED_PHRASES]]
    groups = [commands[start : start + 12] for start in range(0, len(commands), 12)]
    unigram_costs = model.ngrams.entries[: model.ngrams.words] & 0x7FF
    ranked = np.argsort(unigram_costs, kind="stable")[:10_000].tolist()
    common = [model.lexicon[word] for word in ranked if word > 1 and not model.lexicon.goes_on[word]]
    common = [word for word in common if _is_sayable(model, word)]
    results = pool.map(partial(_phrase_examples, model, common), groups, range(len(groups)))
    return [example for examples in results for example in examples]


def fit_confidence(model: Model, scored: ScoredSet, pool: Executor) -> Calibration:
    earlier = model.manifest.calibration
    return Calibration(
        logistic(list(_word_examples(model, scored.sentences, pool)), earlier.word),
        refitted(phrase_examples(model, scored, pool), earlier.phrase),
    )
