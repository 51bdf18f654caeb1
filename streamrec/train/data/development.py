"""The development set: held-out speech, as it is and degraded, for tuning search weights and confidence."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.pipeline import FeaturePipeline
from ...hybrid.model import Model
from ...util.arrays import Floats
from .augment import Augmenter, Conditions, rms
from .speech import Sentence
from .store import Recording

_MINUTES_PER_CORPUS = 5


class Scored(NamedTuple):
    words: list[str]
    scores: Floats


class ScoredSet(NamedTuple):
    clean: list[Scored]
    degraded: list[Scored]
    noises: list[Scored]

    @property
    def sentences(self) -> list[Scored]:
        """Clean and degraded. Single words say little about dictation, so they count only where there is no more."""
        both = self.clean + self.degraded
        return [each for each in both if len(each.words) > 1] or both


@dataclass(frozen=True)
class DevelopmentSet:
    sentences: list[Sentence]
    degraded: list[tuple[list[str], Floats]]
    noises: Sequence[Recording]

    @classmethod
    def of(
        cls, corpora: Sequence[Sequence[Sentence]], noises: Sequence[Recording], conditions: Conditions
    ) -> "DevelopmentSet":
        """A few minutes of each corpus. With held-out noise or rooms, every second sentence is also heard in them."""
        random, chosen = np.random.default_rng(0), list[Sentence]()
        for sentences in corpora:
            shuffled = [sentences[index] for index in random.permutation(len(sentences))]
            samples = np.cumsum([len(sentence.recording) for sentence in shuffled])
            chosen += shuffled[: np.searchsorted(samples, _MINUTES_PER_CORPUS * 60 * SAMPLE_RATE) + 1]
        augmenter, degraded = Augmenter(noises, random, conditions), []
        for sentence in chosen[::2] if noises or conditions.rooms else ():
            wave = sentence.recording.wave()
            wave = augmenter.degrade(wave, rms(wave), random.random() < conditions.shares.telephone)
            degraded.append((sentence.words, wave * np.float32(0.5 / (np.abs(wave).max() + 1e-9))))
        return cls(chosen, degraded, noises)

    def score(self, model: Model, pool: Executor) -> ScoredSet:
        def scored(words: list[str], wave: Floats) -> Scored:
            blocks = FeaturePipeline(model.network, suppressor=model.suppressor).whole(wave).blocks
            return Scored(words, np.concatenate([block.states for block in blocks]))

        return ScoredSet(
            list(pool.map(lambda sentence: scored(sentence.words, sentence.recording.wave()), self.sentences)),
            list(pool.map(lambda pair: scored(*pair), self.degraded)),
            list(pool.map(lambda noise: scored([], noise.wave()), self.noises)),
        )
