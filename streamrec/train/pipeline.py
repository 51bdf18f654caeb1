"""`streamrec train`: the stages in order. Each leaves its result in the work folder, so a stopped run resumes."""

import logging
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from ..acoustic import manifest
from ..acoustic.context import state_phones
from ..acoustic.guard import load_guard
from ..acoustic.manifest import Manifest, States
from ..arrays import Ints
from ..cores import usable_cores
from ..errors import ConfigError, CorpusError
from ..labels.model import FILE_NAME as LABELS_FILE_NAME
from ..language.lexicon import Pronunciation
from ..language.phones import ATTRIBUTES, PHONE_CLASSES, PHONES
from ..language.spelling import Speller
from ..model import Model
from ..schema import write_json
from ..search.transcript import transcript_graph
from ..style.model import FILE_NAME as STYLE_FILE_NAME
from ..style.model import (
    PHONE_ATTRIBUTES,
    StyleManifest,
    StyleModel,
)
from ..style.model import VERSION as STYLE_VERSION
from .balance import tune_labels
from .batches import Aligned, BatchMaker, pack, plain_example
from .criterion import Criterion
from .export import export_network, import_network
from .fit import Trainer, saved_network
from .guard import guarded_features, train_guard
from .hmm import Utterance, normalized_cepstra, train_hmm
from .labels import LabelSpeech, train_labels
from .language import build_lexicon, build_ngrams, english_dictionary, pronounce, read_documents, tokenize
from .network import Network
from .pretrained import from_whisper
from .recipe import Recipe, StyleRecipe
from .speech import SpeechCorpus, cache_name, load_corpus
from .speller import train_speller
from .store import Recording, hold_out
from .style import StyleTrainer
from .style_calibration import calibrate
from .style_speech import Spoken, most_effortful, phone_frames, transformed
from .tuning import tune

_log = logging.getLogger(__name__)

_ORDER = 3

Report = Callable[[str, float | None], None]
"""Takes the stage under way, and the share of it that is done when that is known."""


class Pipeline:
    def __init__(self, recipe: Recipe, root: Path, work: Path, report: Report) -> None:
        self._recipe, self._root, self._work, self._report = recipe, root, work, report
        self._draft, self._checkpoint = work / "model", work / "network.pt"
        self._workers = usable_cores()

    def run(self, out: Path, start: Path | None) -> None:
        """With a `start` model, its states, words and n-grams are kept and its network is trained further."""
        if out.exists() and any(out.iterdir()) and not (out / manifest.FILE_NAME).exists():
            raise ConfigError(f"{out} holds something other than a model. Give --out a new or empty folder.")
        self._report("Reading audio", None)
        _log.info("%d recordings", sum(len(corpus.recordings) for corpus in self._corpora))
        with threadpool_limits(1), ThreadPoolExecutor(self._workers) as self._pool:
            if start is not None and not self._draft.exists():
                self._make("", lambda folder: shutil.copytree(Model.load(start).path, folder))
            self._make("spelling", lambda folder: train_speller(self._dictionary, len(PHONES)).save(folder))
            self._make("states", self._tie_states)
            self._make("ngrams", self._model_language)
            if not (self._draft / manifest.FILE_NAME).exists():
                self._make_guard()
                self._train_network(frame_level=True)
                Manifest(manifest.VERSION, self._recipe.name, PHONES, tuple(ATTRIBUTES)).save(self._draft)
            self._align_rest()
            self._make_guard()
            self._train_network(frame_level=False)
            self._make_labels()
            self._tune()
            self._make_style()
        shutil.rmtree(out / "style", ignore_errors=True)
        shutil.copytree(self._draft, out, dirs_exist_ok=True, copy_function=_replace_file)

    def _make(self, part: str, make: Callable[[Path], object]) -> None:
        if not (self._draft / part).exists():
            self._report(f"Making the {part or 'copy of the model'}", None)
            unfinished = self._work / "unfinished"
            shutil.rmtree(unfinished, ignore_errors=True)
            make(unfinished)
            (self._draft / part).parent.mkdir(exist_ok=True)
            unfinished.rename(self._draft / part)

    @cached_property
    def _corpora(self) -> list[SpeechCorpus]:
        return [SpeechCorpus(corpus, self._root, self._work) for corpus in self._recipe.speech]

    def _noises(self, held_out: bool) -> list[Recording]:
        parts = (hold_out(load_corpus(noise, self._root, self._work), noise.held_out) for noise in self._recipe.noise)
        return [recording for part in parts for recording in part[held_out]]

    @cached_property
    def _table(self) -> Ints:
        return States.load(self._draft / "states").tied.astype(np.int32)

    def _spoken(self, held_out: bool) -> list[Spoken]:
        spoken = [pair for corpus in self._corpora for pair in corpus.aligned(self._table, held_out)]
        if not spoken and not held_out:
            raise CorpusError("No recording fits its transcript. Check that the texts belong to the audio.")
        return spoken

    def aligned(self, held_out: bool) -> list[Aligned]:
        """The speech that has been aligned so far."""
        return [aligned for aligned, _ in self._spoken(held_out)]

    def _criterion(self) -> Criterion:
        alignments = [contexts for _, contexts in self._spoken(held_out=False)]
        return Criterion(self._table, PHONE_ATTRIBUTES, alignments, States.load(self._draft / "states").log_prior)

    def _make_style(self) -> None:
        model = Model.load(self._draft)
        if model.style and model.style.manifest.network != model.network.fingerprint:
            _log.info("The network has changed, so the hyperarticulated model that it had is dropped.")
            shutil.rmtree(self._draft / "style")
        if recipe := self._recipe.style:
            self._make("style", partial(self._train_style, model, recipe))

    def _train_style(self, model: Model, recipe: StyleRecipe, folder: Path) -> None:
        state_phone, noises = state_phones(self._table, len(PHONES)), self._noises(held_out=False)
        normal, cache = self.aligned(held_out=False), self._work / "hyperarticulated.npz"
        hyper = transformed(self._spoken(held_out=False), self._table, recipe.hours, cache, self._pool)
        hyper += most_effortful(normal, state_phone)
        normal_maker, *makers = (
            BatchMaker(hyper if seed else normal, noises, [seed, 2], guarded_features(model.guard, noises, seed))
            for seed in range(self._workers + 1)
        )
        durations = np.array([phone_frames(speech, state_phone) for speech in (normal, hyper)])
        trainer = StyleTrainer(import_network(model.network.path), self._criterion(), state_phone, self._pool)
        arrays = trainer.run(
            normal_maker, makers, durations, recipe.minutes, partial(self._report, "Training for style")
        )
        self._report("Calibrating the style", None)
        style = StyleModel(StyleManifest(STYLE_VERSION, model.network.fingerprint, {}, {}), arrays, state_phone)
        arrays.save(folder)
        write_json(folder / STYLE_FILE_NAME, calibrate(model, style, self._spoken(held_out=True), self._pool))

    def label_speech(self) -> LabelSpeech:
        return LabelSpeech(self._spoken(held_out=False), States.load(self._draft / "states"), len(PHONES))

    def _make_guard(self) -> None:
        if minutes := self._recipe.network.guard_minutes:
            arguments = (
                self._noises(held_out=False),
                minutes,
                self._work / "guard.pt",
                partial(self._report, "Training the guard"),
            )
            self._make("guard", lambda folder: train_guard(self.aligned(held_out=False), *arguments).save(folder))

    def _make_labels(self) -> None:
        if recipe := self._recipe.labels:
            arguments = (
                self._noises(held_out=False),
                load_guard(self._draft),
                recipe,
                self._work / "labels.pt",
                self._report,
            )
            self._make("labels", lambda folder: train_labels(self.label_speech(), *arguments).save(folder))

    def _tune(self) -> None:
        self._report("Tuning the search and confidence", None)
        model, speech = Model.load(self._draft), [corpus.held_out for corpus in self._corpora]
        tune(model, speech, self._noises(held_out=True), self._pool).save(self._draft)
        if (self._draft / "labels").exists():
            self._report("Balancing the voters", None)
            balanced = tune_labels(model, self.label_speech(), self.aligned(held_out=True))
            write_json(self._draft / "labels" / LABELS_FILE_NAME, balanced)

    @cached_property
    def _dictionary(self) -> dict[str, list[Pronunciation]]:
        return english_dictionary()

    @cached_property
    def _speller(self) -> Speller:
        return Speller.load(self._draft / "spelling")

    def _tie_states(self, folder: Path) -> None:
        # Guessed pronunciations would mislead the flat start. Their recordings wait until a network can align them.
        for corpus in self._corpora:
            corpus.contexts.clear()
        chosen = [
            (corpus, index)
            for corpus in self._corpora
            for index in corpus.unaligned()
            if all(word in self._dictionary for word in corpus.words[index])
        ]
        if not chosen:
            raise CorpusError("No recording has an English transcript whose words are all in CMUdict. Check the texts.")

        def prepare(corpus: SpeechCorpus, index: int) -> Utterance:
            graph = transcript_graph([self._dictionary[word] for word in corpus.words[index]], len(PHONES))
            return Utterance(normalized_cepstra(corpus.recordings[index].wave()), graph)

        utterances = list(self._pool.map(prepare, *zip(*chosen, strict=True)))
        classes = [[PHONES.index(phone) for phone in members] for members in PHONE_CLASSES]
        table = train_hmm(utterances, len(PHONES), classes, self._recipe.network.states, self._workers)
        counts = np.ones(table.max() + 1)
        for (corpus, index), utterance in zip(chosen, utterances, strict=True):
            corpus.contexts[index] = utterance.contexts
            if utterance.contexts is not None:
                np.add.at(counts, table[utterance.contexts], 1)
        for corpus in self._corpora:
            corpus.save()
        States(table, np.log(counts / counts.sum())).save(folder)

    def _model_language(self, folder: Path) -> None:
        language, caches = self._recipe.language, self._work / "text"
        texts = [
            (
                tokenize(read_documents(self._root / text.path), caches / cache_name(text.path)),
                text.weight,
                text.min_gain,
            )
            for text in language.texts
        ]
        transcripts = dict.fromkeys(recording.text or "" for corpus in self._corpora for recording in corpus.training)
        own = tokenize(["\n\n".join(transcripts)], caches / "transcripts")
        texts.append((own, language.transcript_weight, language.transcript_min_gain))
        lexicon = build_lexicon([text for text, _, _ in texts], self._dictionary, self._speller, language.extra_words)
        lexicon.save(self._draft / "lexicon")
        build_ngrams(lexicon, texts, _ORDER).save(folder)

    def _align_rest(self) -> None:
        model, done = Model.load(self._draft), 0
        total = sum(len(corpus.unaligned()) for corpus in self._corpora)
        for corpus in self._corpora:
            for _ in corpus.align_rest(
                model, lambda word: pronounce(word, self._dictionary, self._speller), self._pool
            ):
                self._report("Aligning with the network", (done := done + 1) / total)

    def _train_network(self, frame_level: bool) -> None:
        states, speech = States.load(self._draft / "states"), self.aligned(held_out=False)
        noises, held_out = self._noises(held_out=False), self.aligned(held_out=True)
        _log.info("Training on %.1f hours", sum(len(aligned.states) for aligned in speech) / 50 / 3600)
        network: Network
        if self._checkpoint.exists():
            network = saved_network(self._checkpoint)
        elif (self._draft / "network.onnx").exists():
            network = import_network(self._draft / "network.onnx")
        else:
            sample = pack([plain_example(aligned) for aligned in speech[:: len(speech) // 30 + 1]])
            shape = len(states.log_prior), len(PHONES), len(ATTRIBUTES)
            network = from_whisper(
                self._recipe.network.pretrained, *shape, *map(torch.from_numpy, (sample.rows, sample.example))
            )
            network.head_states.bias.data[:] = torch.tensor(states.log_prior)
        trainer = Trainer(network, self._criterion(), self._recipe.network, self._checkpoint, sequence=not frame_level)
        trainer.run(
            speech,
            noises,
            load_guard(self._draft),
            held_out,
            self._workers,
            lambda done: self._report("Training the network", done),
        )
        export_network(network, self._work / "network.onnx")
        (self._work / "network.onnx").replace(self._draft / "network.onnx")


def _replace_file(source: str, target: str) -> None:
    """Never write into a file that a running recognizer may have mapped."""
    Path(shutil.copy(source, f"{target}.part")).replace(target)
