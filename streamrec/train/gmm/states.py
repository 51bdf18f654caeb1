"""From transcripts alone to units, tied states and frame labels."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np

from ...errors import CorpusError
from ...frontend.filterbank import SAMPLE_RATE
from ...hybrid.acoustic.context import context_phones
from ...hybrid.acoustic.pipeline import FeaturePipeline, score_recording
from ...hybrid.manifest import States
from ...hybrid.model import Model
from ...hybrid.search.transcript import transcript_graph
from ...text.lexicon.alphabet import LANGUAGE, Alphabet, Split, neighbour
from ...text.lexicon.phones import PHONE_CLASSES, PHONES, SILENCE
from ...util.arrays import Array, Floats, Ints
from ..data.speech import Sentence, cost_limit
from ..data.units import MOST_UNITS, Letters, Units, graph_of
from ..recipe import UnitRecipe
from . import questions
from .cepstra import normalized_cepstra
from .gaussians import Mixtures
from .hmm import Hmm, Utterance, aligned_ones
from .skips import find_skips
from .tree import Classes, Growth, find_tags, find_variants, monophone_states, tie_states

_log = logging.getLogger(__name__)

_SAMPLE_HOURS, _FLAT_START_HOURS = 4, 1
"""The most speech that is held in memory. The rest of a corpus is aligned a recording at a time."""
_OWN_CODEWORDS, _SHARED_CODEWORDS = 32, 128
_MOST_VARIANTS = 72
"""The most units, variants included. Sequence training's cost for each frame grows with their square."""
_RECORDINGS_HEARD_AS_ENGLISH = 150


def _tally(rows: Array, columns: Array, shape: tuple[int, int]) -> Floats:
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape).astype(np.float32)


class StateTrainer:
    """`start` gives monophone HMMs and finds the texts that do not match. `tie` grows the trees. `finish` labels."""

    def __init__(self, sentences: Sequence[Sentence], units: Units, pool: Executor) -> None:
        # Guessed pronunciations would mislead the flat start. Their recordings wait until a network can align them.
        self._sentences = [sentence for sentence in sentences if all(map(units.is_listed, sentence.words))]
        self.units, self._pool, self.hmm = units, pool, Hmm(len(units.names), pool)
        self.growth: list[Growth] = []
        self._tags: list[Split] = []
        shuffled = [self._sentences[n] for n in np.random.default_rng(0).permutation(len(self._sentences))]
        chosen = [sentence for sentence in shuffled if not sentence.is_held_out]
        if not chosen:
            raise CorpusError("No transcript has all its words in the dictionary. Add them, or train on letters.")
        hours = np.cumsum([len(sentence.recording) for sentence in chosen]) / SAMPLE_RATE / 3600
        chosen = chosen[: int(np.searchsorted(hours, _SAMPLE_HOURS)) + 1]
        self._sample = dict(zip(chosen, pool.map(self._utterance, chosen), strict=True))

    def _utterance(self, sentence: Sentence) -> Utterance:
        cepstra = normalized_cepstra(sentence.recording.wave(), self.hmm.warps.get(sentence.recording.speaker, 1.0))
        return Utterance(sentence.recording, cepstra, graph_of(self.units, sentence.words, sentence.language))

    def _aligned(self, sentence: Sentence) -> Utterance:
        utterance = self._sample.get(sentence) or self._utterance(sentence)
        self.hmm.align_one(utterance)
        return utterance

    @property
    def _utterances(self) -> list[Utterance]:
        return list(self._sample.values())

    def start(self, seed: Model | None) -> None:
        """From the alignments of a `seed` model that knows most of the letters, or else flat."""
        hmm, sample = self.hmm, self._utterances
        if seed and sum(self._pool.map(lambda sentence: self._borrow(seed, sentence), self._sample)) > len(sample) / 2:
            _log.info("The first labels come from %s", seed.path)
            hmm.fit(sample, 4)
        else:
            hmm.flat_start(sample, _FLAT_START_HOURS)
        hmm.align(sample)
        hmm.fit_warps(sample)
        hmm.fit_lda(sample)
        hmm.train(sample, (4, 4))
        costs = self._alignment_costs()
        limit = cost_limit(list(costs.values()), least=3.5)
        for sentence, alignment_cost in costs.items():
            if alignment_cost > limit:
                sentence.reject()
                self._sample.pop(sentence, None)
        self._sentences = [sentence for sentence in self._sentences if not sentence.is_mismatched]
        hmm.train(self._utterances, (8,))

    def _alignment_costs(self) -> dict[Sentence, float]:
        """Two-fold cross-validation: on a small corpus, mixtures would otherwise fit a wrong transcript."""
        hmm, costs = self.hmm, dict[Sentence, float]()
        for own in (self._sentences[::2], self._sentences[1::2]):
            judged = set(own)
            others = [u for sentence, u in self._sample.items() if sentence not in judged and u.path is not None]
            hmm.fit(others or self._utterances, 4)
            costs |= zip(
                own, self._pool.map(lambda sentence: hmm.alignment_cost(self._aligned(sentence)), own), strict=True
            )
        return costs

    def _borrow(self, seed: Model, sentence: Sentence) -> bool:
        """The seed's graph has the same shape as ours, so a path through one is a path through the other."""
        if not isinstance(self.units, Letters) or not isinstance(seed.g2p, Alphabet):
            return False
        ours, theirs = self.units.alphabet, seed.g2p
        spelled = [[theirs.sounded(ours.letters[n - 1])[:1] for n in ours.spell(word)] for word in sentence.words]
        if not all(map(all, spelled)):
            return False
        known = seed.manifest.languages[: theirs.languages]
        language = known.index(sentence.language) if sentence.language in known else 0
        words = [[theirs.units([letter for (letter,) in word], language)] for word in spelled]
        graph = transcript_graph(words, len(seed.manifest.phones))
        scores = score_recording(seed.network, sentence.recording.wave()) + seed.state_bias
        if found := graph.align(scores, seed.states.tied[graph.context].astype(np.int32), 400.0):
            self._sample[sentence].path = found[0]
        return found is not None

    def tie(self, recipe: UnitRecipe, states: int) -> None:
        hmm, sample = self.hmm, self._utterances
        units = self.units
        if recipe.context:
            classes = questions.with_singletons(self._classes(recipe), len(units.names))
            self._tie_halves(classes, states // 3)
            hmm.train(sample, (4, 8))
            hmm.fit_lda(sample)
            if isinstance(units, Letters):
                self._make_variants(units, classes, recipe.context)
            self._tie_halves(classes, states)
        hmm.train(sample, (4, 8))
        if recipe.context and recipe.skips and isinstance(units, Letters):
            hmm.fit(sample, 16)
            self._allow_skips(units)
            self._tie_halves(classes, states)
            hmm.train(sample, (8,))
        hmm.fit(sample, 16)

    def finish(self, on_progress: Callable[[float], None]) -> States:
        def label(sentence: Sentence) -> None:
            utterance = self._aligned(sentence)
            sentence.reject() if utterance.path is None else sentence.accept(utterance.contexts)

        counts = np.ones(self.hmm.states)
        for done, _ in enumerate(self._pool.map(label, self._sentences), 1):
            on_progress(done / len(self._sentences))
        for sentence in self._sentences:
            if sentence.contexts is not None:
                counts += np.bincount(self.hmm.table[sentence.contexts], minlength=len(counts))
        return States(self.hmm.table.astype(np.int16), np.log(counts / counts.sum()).astype(np.float32))

    def _classes(self, recipe: UnitRecipe) -> Classes:
        names = self.units.names
        kind = recipe.questions or ("phonemes" if names == PHONES else "hybrid")
        if kind == "singleton":
            return []
        if kind == "phonemes" and names == PHONES:
            return [frozenset(map(PHONES.index, members)) for members in PHONE_CLASSES]
        if kind == "phonemes":
            return questions.from_phonemes(self._heard_as_english())
        frames, contexts = self.hmm.labelled_frames(self._utterances)
        own, _, half, _ = (part[contexts] for part in context_phones(len(names)))
        frames, rows, shared = frames[own != SILENCE], (2 * own + half)[own != SILENCE], 0 * own[own != SILENCE]
        codewords = Mixtures(frames, shared, 1, _SHARED_CODEWORDS, self._pool).codewords(frames, shared)
        counts = _tally(rows, codewords, (2 * len(names), _SHARED_CODEWORDS)).reshape(len(names), 2, -1)
        return (questions.hybrid if kind == "hybrid" else questions.bottom_up)(counts.astype(float))

    def _heard_as_english(self) -> Array:
        """For each unit, the English model's posterior of each English phone. This works in any script."""
        network, units = Model.load().network, len(self.units.names)

        def hear(utterance: Utterance) -> Array:
            blocks = FeaturePipeline(network).whole(utterance.recording.wave()).blocks
            own = context_phones(units)[0][utterance.contexts]
            chances: Array = np.exp(np.concatenate([block.phones for block in blocks])[::2][: len(own)])
            return np.eye(units)[own[: len(chances)]].T @ chances

        heard: Array = np.sum(
            list(self._pool.map(hear, aligned_ones(self._utterances)[:_RECORDINGS_HEARD_AS_ENGLISH])), 0
        )
        return heard

    def _codewords(self) -> tuple[Ints, Array]:
        """Each frame's flat context and codeword. All contexts of a letter's half share a codebook."""
        frames, contexts = self.hmm.labelled_frames(self._utterances)
        own, _, half, _ = context_phones(len(self.units.names))
        halves = (2 * np.array(self.units.letter_of)[own] + half)[contexts]
        books = Mixtures(frames, halves, int(halves.max()) + 1, _OWN_CODEWORDS, self._pool)
        return contexts, books.codewords(frames, halves)

    def _tie_halves(self, classes: Classes, states: int) -> None:
        counts = _tally(*self._codewords(), (len(self.hmm.table), _OWN_CODEWORDS))
        self.hmm.table, self.growth = tie_states(counts, self.units.letter_of, self._tags, classes, states, self._pool)

    def _make_variants(self, units: Letters, classes: Classes, reach: int) -> None:
        alphabet, (contexts, codewords) = units.alphabet, self._codewords()
        own, _, half, _ = (part[contexts] for part in context_phones(len(units.names)))
        offsets = [*range(-reach, 0), None, *range(1, reach + 1), LANGUAGE]
        numbers: dict[tuple[int, ...], int] = {}
        said, opens = [], []
        for sentence, utterance in self._sample.items():
            if utterance.path is not None:
                language = units.tag(sentence.language)
                for word in map(alphabet.spell, sentence.words):
                    for place, letter in enumerate(word):
                        seen = tuple(letter if at is None else neighbour(word, place, at, language) for at in offsets)
                        said.append(numbers.setdefault(seen, len(numbers)))
                opens.append(np.diff(utterance.path, prepend=-1) != 0)
        spoken = own != SILENCE
        rows = np.array(said)[np.cumsum(np.concatenate(opens) & spoken & (half == 1))[spoken] - 1]
        counts = _tally(rows, (codewords + _OWN_CODEWORDS * (1 - half))[spoken], (len(numbers), 2 * _OWN_CODEWORDS))
        new_units = range(len(units.names), _MOST_VARIANTS)
        polygraphemes = np.array(list(numbers))
        splits, variant_of = find_variants(polygraphemes, counts, classes, alphabet.languages, new_units, self._pool)
        if alphabet.languages > 1:
            numbers_left = range(len(units.names) + len(splits), MOST_UNITS)
            self._tags = find_tags(variant_of, polygraphemes[:, -1], counts, numbers_left, self._pool)
        self._respell(units, Alphabet(alphabet.letters, alphabet.languages, [*splits, *self._tags]))
        self.hmm.table = monophone_states(len(units.names))

    def _allow_skips(self, units: Letters) -> None:
        alphabet, skips = units.alphabet, find_skips(list(self._sample.items()), units, self.hmm, self._pool)
        self._respell(units, Alphabet(alphabet.letters, alphabet.languages, alphabet.splits, skips))
        self.hmm.align(self._utterances)

    def _respell(self, units: Letters, alphabet: Alphabet) -> None:
        units.alphabet = alphabet
        for sentence, utterance in self._sample.items():
            utterance.graph = graph_of(units, sentence.words, sentence.language)
