"""Killer's comparisons, decoded with Gaussian HMMs alone. They are quick, and no pretrained network favours a side."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from sets import Take, row, table
from streamrec import Model
from streamrec.evaluation.scoring import ErrorRates
from streamrec.hybrid.manifest import VERSION, Manifest, States, Weights
from streamrec.text.lexicon.alphabet import Alphabet
from streamrec.text.lexicon.lexicon import GOES_ON, Lexicon
from streamrec.text.lm.ngram import RESERVED, PackedNgrams
from streamrec.text.writing import writing_of
from streamrec.train.data.development import Scored
from streamrec.train.data.store import full_scale
from streamrec.train.data.units import Letters
from streamrec.train.gmm.cepstra import normalized_cepstra
from streamrec.train.lm.frequencies import word_lists
from streamrec.train.lm.language import read_texts
from streamrec.train.lm.letters import letter_ngrams
from streamrec.train.pipeline import Pipeline
from streamrec.train.recipe import AudioCorpus, Recipe, UnitRecipe
from streamrec.train.tuning import best_weights, measure
from streamrec.util.arrays import Floats

_TREES = (
    *(UnitRecipe(questions=kind, skips=False) for kind in ("hybrid", "phonemes", "bottom-up", "singleton")),
    *(UnitRecipe(questions="hybrid", context=context, skips=False) for context in (0, 2, 3)),
)
_FIRST_WEIGHTS = Weights(0.15, 0.0, 0.0)
_TUNING_SENTENCES = 40
_LISTED_WORDS = 30_000

Words = tuple[Lexicon, PackedNgrams]


def both(rates: ErrorRates) -> str:
    return f"{rates.letter_rate:.1%} / {rates.word_rate:.1%}"


class Gaussians:
    """Monophone HMMs, from which `tied` makes any number of systems."""

    def __init__(self, speech: Sequence[AudioCorpus], units: UnitRecipe, work: Path) -> None:
        self._recipe, self._work = Recipe(speech=tuple(speech), units=units), work
        self._pipeline = Pipeline(self._recipe, work, work, lambda *_: None)
        self._trainer = self._pipeline.started_states()

    def tied(self, recipe: UnitRecipe) -> "Gaussians":
        new, shared = copy.copy(self), [self._pipeline.pool, *(each.recording for each in self._pipeline.sentences())]
        new._trainer = copy.deepcopy(self._trainer, {id(each): each for each in shared})
        if isinstance(units := new._trainer.units, Letters) and recipe.tagged:
            units.alphabet = Alphabet(units.alphabet.letters, len(self._pipeline.languages))
        new._trainer.tie(recipe, self._recipe.network.tied_states)
        return new

    def own_words(self, listed_words: int, language: str | None = None) -> Words:
        """From the transcripts and word lists of one language, or of all."""
        sentences, units = self._pipeline.sentences(held_out=False), self._trainer.units
        languages, recipe = [language] if language else self._pipeline.languages, self._recipe.language
        texts = read_texts(recipe, self._work, sentences, languages, self._work)
        assert isinstance(units, Letters)
        lexicon, ngrams = letter_ngrams(texts, units, recipe.extra_words, word_lists(texts, listed_words))
        return lexicon, ngrams.pack()

    def english_words(self) -> Words:
        """The built-in model's whole words and its n-grams, in this system's units."""
        english, units = Model.load(), self._trainer.units
        pronunciations = {}
        for number in range(len(RESERVED), len(english.lexicon)):
            word = english.lexicon[number]
            said = units.pronounce(word) if isinstance(units, Letters) else english.lexicon.pronunciations(number)
            pronunciations[word] = [] if GOES_ON in word else said
        return Lexicon.build(pronunciations), english.ngrams

    def model(self, words: Words, weights: Weights | None = None) -> Model:
        """With no `weights`, they are tuned on held-out sentences."""
        units, tied = self._trainer.units, self._trainer.hmm.table
        manifest = Manifest(VERSION, "", units.names, (), weights or _FIRST_WEIGHTS, units=units.kind)
        states = States(tied.astype("i2"), 0 * tied[: self._trainer.hmm.states].astype("f"))
        model = replace(Model.load(), manifest=manifest, states=states, lexicon=words[0], ngrams=words[1])
        if isinstance(units, Letters):
            model = replace(model, g2p=units.alphabet)
        if weights:
            return model
        held_out = self._pipeline.sentences(held_out=True)
        chosen = held_out[:: len(held_out) // _TUNING_SENTENCES + 1]
        speech = [self._scored(each.words, each.recording.wave()) for each in chosen]
        return best_weights(model, speech, self._pipeline.pool, ("acoustic_scale", "word_penalty"))

    def _scored(self, words: list[str], wave: Floats) -> Scored:
        scores = self._trainer.hmm.scores(normalized_cepstra(wave))
        return Scored(words, scores - scores.max(axis=1, keepdims=True))

    def scored(self, takes: Sequence[Take], language: str) -> list[Scored]:
        words = writing_of([language]).words
        return [self._scored(words(take.row["text"]), full_scale(take.wave).astype("f")) for take in takes]

    def errors(self, model: Model, speech: Sequence[Scored]) -> ErrorRates:
        return measure(model, speech, self._pipeline.pool)


def compare_trees(speech: AudioCorpus, takes: Sequence[Take], work: Path) -> None:
    """With no word list. The search's weights are tuned once, for the first row."""
    started, weights = Gaussians([speech], UnitRecipe(), work), None
    table("Questions", "Context", "States", "Letter errors", "Word accuracy")
    for units in _TREES:
        system = started.tied(units)
        model = system.model(system.own_words(0), weights)
        weights, rates = model.manifest.weights, system.errors(model, system.scored(takes, speech.language or ""))
        questions, states = units.questions if units.context else "none", len(model.states.log_prior)
        row(questions, units.context, states, f"{rates.letter_rate:.1%}", f"{1 - rates.word_rate:.1%}")


def compare_tags(speech: Sequence[AudioCorpus], tests: Mapping[str, Sequence[Take]], work: Path) -> None:
    """`tests` is by language. The search's weights are not tuned."""
    started = Gaussians(speech, UnitRecipe(), work)
    table("Model", "Units", "States", *(f"{language}, {how}" for language in tests for how in ("not told", "pinned")))
    for is_tagged in (False, True):
        system, cells = started.tied(UnitRecipe(tagged=is_tagged)), []
        joint = system.model(system.own_words(_LISTED_WORDS), _FIRST_WEIGHTS)
        for language, takes in tests.items():
            pinned = system.model(system.own_words(_LISTED_WORDS, language), _FIRST_WEIGHTS)
            scored = system.scored(takes, language)
            cells += [both(system.errors(model, scored)) for model in (joint, pinned)]
        row("Tagged" if is_tagged else "Mixed", len(joint.manifest.phones), len(joint.states.log_prior), *cells)


def compare_units(speech: AudioCorpus, takes: Sequence[Take], work: Path) -> None:
    table("English units", "Words", "Word accuracy", "Search")
    for units in (UnitRecipe(kind="phones"), UnitRecipe(kind="letters")):
        system = Gaussians([speech], units, work).tied(units)
        model = system.model(system.english_words())
        rates, weights = system.errors(model, system.scored(takes, "en")), model.manifest.weights
        row(units.kind.title(), rates.words, f"{1 - rates.word_rate:.1%}", msgspec.structs.astuple(weights))
