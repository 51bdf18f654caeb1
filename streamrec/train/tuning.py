"""Sets a model's search weights and confidence calibration on held-out speakers."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..acoustic.listener import score_recording
from ..acoustic.manifest import Calibration, Manifest
from ..acoustic.network import silence_scores
from ..arrays import Floats
from ..config import Config
from ..errors import StreamrecError
from ..language.grammar import Grammar
from ..language.text import spoken_words
from ..language.vocabulary import Vocabulary
from ..model import Model
from ..scoring import compare
from ..search.alignment import align_scores
from ..search.confidence import word_evidence
from ..search.decoder import Result
from ..search.endpoint import VoiceActivity
from ..search.task import Task
from .store import Recording

_log = logging.getLogger(__name__)

_MINUTES_PER_CORPUS = 5
_FEWEST_WORDS = 300
_STEPS = {"acoustic_scale": 0.05, "word_penalty": 0.75, "prior_scale": 0.2}
_WORTH_A_STEP = 0.99
"""A smaller gain is chance, and a lower acoustic scale costs much more search."""
_SHARE_IN_GRAMMAR = 0.75
_SIMULATED_PHRASES = 2500


class _Heard(NamedTuple):
    words: list[str]
    scores: Floats


def _with(model: Model, **changes: Any) -> Model:
    return replace(model, manifest=msgspec.structs.replace(model.manifest, **changes))


def new_task(model: Model, grammar: Grammar | None = None) -> Task:
    return Task(model, Config(), Vocabulary(model.pronouncer, model.lexicon), grammar)


def decode(task: Task, scores: Floats) -> Result:
    task.decoder.restart()
    task.decoder.advance(scores)
    return task.decoder.finish(2)


def _dictate(model: Model, heard: Sequence[_Heard], pool: Executor) -> list[Result]:
    def run(first: int) -> list[Result]:
        task = new_task(model)
        return [decode(task, scores) for _, scores in heard[first : first + 30]]

    return [result for results in pool.map(run, range(0, len(heard), 30)) for result in results]


def _best_weights(model: Model, heard: Sequence[_Heard], pool: Executor) -> Model:
    def error_rate(candidate: Model) -> float:
        results = _dictate(candidate, heard, pool)
        errors = sum(
            compare(words, [t.word for t in result.tokens])[0]
            for (words, _), result in zip(heard, results, strict=True)
        )
        rate = errors / sum(len(words) for words, _ in heard)
        _log.info("%s: %.2f%% word errors", candidate.manifest.weights, 100 * rate)
        return rate

    best = error_rate(model)
    for name, step in _STEPS.items():
        for signed in (-step, step):
            start = model
            while (value := round(getattr(model.manifest.weights, name) + signed, 3)) > 0.1 or name == "word_penalty":
                candidate = _with(model, weights=msgspec.structs.replace(model.manifest.weights, **{name: value}))
                if (rate := error_rate(candidate)) >= best * _WORTH_A_STEP:
                    break
                model, best = candidate, rate
            if model is not start:
                break
    return model


def logistic(examples: Sequence[tuple[list[float], bool]], prior: Sequence[float], pull: float = 0.2) -> Any:
    """By Newton's method, drawn towards `prior` so that few examples still give sane weights."""
    evidence = np.array([values for values, _ in examples]).reshape(-1, len(prior))
    right, weights = np.array([is_right for _, is_right in examples]), np.zeros(len(prior))
    for _ in range(25):
        chance = 1 / (1 + np.exp(-(evidence @ weights).clip(-30, 30)))
        curvature = evidence.T * (chance * (1 - chance)) @ evidence + pull * np.eye(len(prior))
        weights += np.linalg.solve(curvature, evidence.T @ (right - chance) + pull * (prior - weights))
    return tuple(weights.round(3).tolist())


def _word_examples(model: Model, heard: Sequence[_Heard], pool: Executor) -> Iterator[tuple[list[float], bool]]:
    for (words, _), result in zip(heard, _dictate(model, heard, pool), strict=True):
        right = {index for _, index in compare(words, [token.word for token in result.tokens])[1]}
        for index, (token, margin) in enumerate(zip(result.tokens, result.margins, strict=True)):
            yield word_evidence(token, margin), index in right


def _commands(model: Model, heard: _Heard, random: np.random.Generator) -> Iterator[_Heard]:
    """Stand-ins for spoken commands: short recordings whole, and slow words and phrases cut from longer ones."""
    if len(heard.words) <= 6:
        yield heard
        return
    try:
        aligned = align_scores(model, heard.words, [heard.scores])
    except StreamrecError:
        return
    pause = silence_scores(5, heard.scores.shape[1], -20)
    for first in range(len(aligned)):
        span = aligned[first : first + random.choice([1, 1, 1, 2, 4, 9])]
        start, end = round(span[0].start * 50), round(span[-1].end * 50)
        if end - start >= 17:
            yield _Heard([word.word for word in span], np.concatenate([pause, heard.scores[start:end], pause]))


def _phrase_examples(
    model: Model, common: Sequence[str], group: Sequence[_Heard], seed: int
) -> list[tuple[list[float], bool]]:
    """Under a grammar that has most of the group's phrases, and some number of other words."""
    random = np.random.default_rng(seed)
    said = sorted({" ".join(words) for words, _ in group if words})
    allowed = [phrase for phrase in said if random.random() < _SHARE_IN_GRAMMAR]
    others = [word for word in random.choice(common, random.choice([3, 3, 30, 1000])).tolist() if word not in said]
    task, examples = new_task(model, Grammar.from_phrases([*allowed, *others, "stop"])), []
    for words, scores in group:
        result, voice = decode(task, scores), VoiceActivity()
        voice.advance(scores)
        if result.tokens and result.complete:
            evidence = task.phrase_evidence(result, scores, voice.speech_frames)
            examples.append((evidence, [token.word for token in result.tokens] == words))
    return examples


def tune(model: Model, corpora: Sequence[Sequence[Recording]], noises: Sequence[Recording], pool: Executor) -> Manifest:
    def hear(recording: Recording) -> _Heard:
        return _Heard(spoken_words(recording.text or ""), score_recording(model.network, recording.wave()))

    random, chosen = np.random.default_rng(0), list[Recording]()
    for recordings in corpora:
        shuffled = [recordings[index] for index in random.permutation(len(recordings)) if recordings[index].text]
        chosen += shuffled[
            : np.searchsorted(np.cumsum([len(r.samples) for r in shuffled]), _MINUTES_PER_CORPUS * 60 * 16000)
        ]
    heard = list(pool.map(hear, chosen))
    if sum(len(words) for words, _ in heard) < _FEWEST_WORDS:
        _log.warning("Too little speech is held out to tune on, so the search keeps its weights.")
        return model.manifest
    sentences = [each for each in heard if len(each.words) > 1] or heard
    model = _best_weights(model, sentences, pool)
    commands = [command for each in heard for command in _commands(model, each, random)] + list(pool.map(hear, noises))
    commands = [commands[index] for index in random.permutation(len(commands))[:_SIMULATED_PHRASES]]
    groups = [commands[start : start + 12] for start in range(0, len(commands), 12)]
    unigram_costs = model.ngrams.entries[: model.ngrams.words] & 0x7FF
    common = [model.lexicon[word] for word in np.argsort(unigram_costs, kind="stable")[:10_000].tolist() if word > 1]
    phrases = pool.map(partial(_phrase_examples, model, common), groups, range(len(groups)))
    calibration = Calibration(
        logistic(list(_word_examples(model, sentences, pool)), Calibration().word),
        logistic([example for examples in phrases for example in examples], Calibration().phrase),
    )
    return _with(model, calibration=calibration).manifest
