"""`streamrec train`: the stages in order. Each leaves its result in the work folder, so a stopped run resumes."""

import logging
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from ..contracts.timeline import FRAME_SECONDS
from ..errors import ConfigError, CorpusError
from ..hybrid import manifest
from ..hybrid.acoustic.suppressor import load_suppressor
from ..hybrid.manifest import Manifest, States, Weights
from ..hybrid.model import Model
from ..models.store import Report
from ..stages.cues.model import FILE_NAME as LABELS_FILE_NAME
from ..stages.style.model import PHONE_ATTRIBUTES, style_model
from ..text.lexicon.alphabet import Alphabet
from ..text.lexicon.g2p import G2P
from ..text.lexicon.lexicon import Lexicon
from ..text.lexicon.phones import ATTRIBUTES, PHONES
from ..text.writing import writing_of
from ..util.arrays import Ints
from ..util.cores import usable_cores
from ..util.schema import write_json
from . import report
from .cues.balance import tune_labels
from .cues.labels import LabelSpeech, train_labels
from .data.augment import Conditions
from .data.batches import Aligned
from .data.development import DevelopmentSet
from .data.speech import Sentence, SpeechCorpus, align_with_network, cache_name
from .data.store import Decoded, Recording, hold_out, load_recordings
from .data.survey import MOST_LISTED, Survey
from .data.units import (
    Letters,
    Phones,
    Units,
    choose_letters,
    count_letters,
    dictionary_of,
    english_dictionary,
    units_of,
)
from .gmm.hmm import NOTHING_FITS
from .gmm.states import StateTrainer
from .lm.language import Inherited, model_language, read_texts
from .lm.letters import save_letter_ngrams
from .nnet.average import best_average
from .nnet.criterion import Criterion
from .nnet.export import export_network, import_network
from .nnet.first_network import first_network, seed_model
from .nnet.fit import Check, Trainer, read_checkpoint, write_checkpoint
from .nnet.process_group import ProcessGroup
from .nnet.suppressor import train_suppressor
from .recipe import AudioCorpus, Recipe
from .style.speech import Spoken
from .style.stage import make_style
from .tuning import error_rate, tune
from .work import Work

_log = logging.getLogger(__name__)

_MINUTES_PER_HOUR, _FEWEST_MINUTES, _MOST_MINUTES = 13.0, 1.5, 90.0
_SPELLING_WEIGHTS, _LARGE_LEXICON = Weights(acoustic_scale=0.4, word_penalty=-0.75), 3000
"""Before tuning. N-grams of letters are weaker than those of a large text, so the acoustic scale is higher."""
_FRAME_LEVEL, _SEQUENCE, _DONE = 1, 2, 0
"""What rank 0 broadcasts to the other processes."""


def _copy_as_descendant(start: Model, keeps_network: bool, folder: Path) -> None:
    shutil.copytree(start.path, folder)
    ancestors = start.manifest.ancestors + (() if keeps_network else (start.network.fingerprint,))
    msgspec.structs.replace(start.manifest, version=manifest.VERSION, ancestors=ancestors).save(folder)


class Pipeline:
    def __init__(
        self, recipe: Recipe, root: Path, work: Path, report: Report, start: Path | None = None, new_words: bool = False
    ) -> None:
        """A `start` model's network is trained further. It keeps its states, and without `new_words` its n-grams."""
        self._new_words = new_words
        self._recipe, self._root, self._work, self._report = recipe, root, Work(work), report
        self._draft, self._start, self._group = self._work.draft, start and Model.load(start), ProcessGroup()
        self._workers = usable_cores()
        self.pool = ThreadPoolExecutor(self._workers)

    def check(self) -> Survey:
        """Run only the stages that find the clips that cannot be used."""
        with threadpool_limits(1):
            self.started_states()
        return Survey.of(self.corpora, self.units)

    def run(self, out: Path) -> bool:
        """Returns False in a worker process of `torchrun`, which publishes nothing."""
        with threadpool_limits(1), self._group.joined():
            if self._group.rank:
                while (order := self._group.broadcast(_DONE)) != _DONE:
                    self._help(order == _SEQUENCE)
                return False
            self._work.check_out(out)
            with self._work.locked():
                self._lead(out.resolve().name)
            self._group.broadcast(_DONE)
        self._work.publish(out)
        return True

    def _lead(self, name: str) -> None:
        work, recipe = self._work, self._recipe
        network = recipe.network
        if self._keeps_network and not self._start:
            raise ConfigError("network.hours = 0 keeps a model's network. Name the model with --from.")
        corpora = [(corpus.digest, sorted(corpus.languages)) for corpus in self.corpora]
        held_out = [corpus.held_out for corpus in recipe.speech]
        language = None if self._start else recipe.language
        basis = [corpora, held_out, recipe.units, language, network.tied_states, network.pretrained]
        work.claim(msgspec.json.encode(basis).decode(), f"{network.kind} {network.sample_rate}")
        if start := self._start:
            self._make("", partial(_copy_as_descendant, start, self._keeps_network))
        self._check_extras()
        self._load_alignments()
        self._make("states", self._tie_states)
        self._make_ngrams()
        if self._keeps_network:
            self._tune_and_report()
        else:
            self._train(name)

    @property
    def _keeps_network(self) -> bool:
        return self._recipe.network.hours == 0

    def _train(self, name: str) -> None:
        """The network, and all that depends on it."""
        work, recipe = self._work, self._recipe
        self._make_suppressor(may_wait=True)
        if work.lacks(manifest.FILE_NAME):
            self._train_network(sequence=False)
            self._manifest(name).save(self._draft)
        self._align_with_network()
        self._make_suppressor(may_wait=False)
        self._train_network(sequence=True)
        if labels := recipe.labels:
            arguments = self._noises(), load_suppressor(self._draft), labels, work.folder / "labels.pt", self._report
            self._make("labels", lambda folder: train_labels(self.label_speech(), *arguments).save(folder))
        self._tune_and_report()
        earlier = style_model(self._start) if self._start else None
        make_style(work, recipe.style, earlier, self._spoken, self._noises, self._criterion, self.pool, self._report)

    def _make(self, part: str, make: Callable[[Path], object]) -> None:
        if self._work.lacks(part):
            self._report(f"Making the {part or 'copy of the model'}", None)
            self._work.make(part, make)

    def _decoded(self, corpus: AudioCorpus) -> Decoded:
        cache = self._work.folder / "audio" / cache_name(corpus.path)
        on_progress = partial(self._report, "Reading audio")
        return load_recordings(self._root / corpus.path, cache, self.pool, on_progress, corpus.share)

    @cached_property
    def corpora(self) -> list[SpeechCorpus]:
        self._report("Reading audio", None)
        corpora = [SpeechCorpus(each, self._decoded(each), self._work.alignments) for each in self._recipe.speech]
        if not any(corpus.usable(held_out=False) for corpus in corpora):
            audio, reason = next(clip for corpus in corpora for clip in (*corpus.skipped, ("each", "it is held out")))
            raise CorpusError(f"No clip can be trained on; of {audio}, {reason}. Give recordings with their texts.")
        return corpora

    def sentences(self, held_out: bool | None = None) -> list[Sentence]:
        sides = (False, True) if held_out is None else (held_out,)
        return [sentence for corpus in self.corpora for side in sides for sentence in corpus.usable(side)]

    @cached_property
    def languages(self) -> list[str]:
        return [language for language, _ in sum((corpus.languages for corpus in self.corpora), Counter()).most_common()]

    @cached_property
    def units(self) -> Units:
        recipe = self._recipe.units
        if self._start:
            return units_of(self._start)
        if recipe.dictionary:
            units = Phones.read(self._root / recipe.dictionary, writing_of(self.languages))
        elif recipe.kind == "phones" or (recipe.kind == "auto" and self.languages == ["en"]):
            if self.languages != ["en"]:
                raise ConfigError("Only English has phones built in. Give a --dictionary, or train on letters.")
            units = Phones(PHONES, english_dictionary())
        else:
            words = (word for corpus in self.corpora for sentence in corpus.sentences for word in sentence.words)
            alphabet = Alphabet(choose_letters(count_letters(words)), len(self.languages) if recipe.tagged else 1)
            return Letters(alphabet, self.languages)
        if recipe.context > 1 or recipe.tagged:
            raise ConfigError('A context above 1 and language tags are for letters. Set units.kind = "letters".')
        return units

    def _check_extras(self) -> None:
        if (self._recipe.labels or self._recipe.style) and not self._has_english_heads:
            raise ConfigError("[labels] and [style] need English phones and the encoder. Take them out of the recipe.")

    @property
    def _has_english_heads(self) -> bool:
        if self._start:
            return bool(self._start.manifest.attributes)
        return self.units.kind == "cmudict" and self._recipe.network.kind == "trunk"

    def _load_alignments(self) -> None:
        self._drop_foreign()
        if not self._work.lacks("states"):
            if isinstance(self.units, Letters):
                self.units.alphabet = Alphabet.load(self._draft / "spelling")
            else:
                self.units.g2p = G2P.load(self._draft / "spelling")
            for corpus in self.corpora:
                corpus.load()

    def _drop_foreign(self) -> None:
        def flaw(sentence: Sentence) -> str | None:
            return None if all(map(self.units.is_listed, sentence.words)) else "a word of it has no known letters"

        for corpus in self.corpora if isinstance(self.units, Letters) else ():
            corpus.drop(flaw)

    def started_states(self) -> StateTrainer:
        self._drop_foreign()
        self._report("Matching the texts to the audio", None)
        trainer = StateTrainer(self.sentences(), self.units, self.pool)
        trainer.start(seed_model(self._recipe.network))
        return trainer

    def _tie_states(self, folder: Path) -> None:
        trainer = self.started_states()
        for line in Survey.of(self.corpora, self.units).lines(MOST_LISTED):
            _log.info("%s", line)
        self._report("Growing the trees", None)
        trainer.tie(self._recipe.units, self._recipe.network.tied_states)
        states = trainer.finish(partial(self._report, "Aligning"))
        _log.info("Aligned with %d units and %d states", len(self.units.names), len(states.log_prior))
        for corpus in self.corpora:
            corpus.save()
        self._work.make("spelling", self.units.save)
        self._work.note(splits=[(leaf, asked.feature, sorted(asked.members)) for leaf, asked, _ in trainer.growth])
        states.save(folder)

    def _make_ngrams(self) -> None:
        """A start model's n-grams do not affect its network, so their recipe may change between runs."""
        work, wanted = self._work, msgspec.json.encode(self._recipe.language).decode()
        if self._new_words and work.notes.get("language") != wanted:
            shutil.rmtree(self._draft / "ngrams", ignore_errors=True)
            work.note(language=wanted)
        self._make("ngrams", self._model_language)

    def _model_language(self, folder: Path) -> None:
        recipe, caches = self._recipe.language, self._work.folder / "text"
        texts = read_texts(recipe, self._root, self.sentences(held_out=False), self.languages, caches)
        start, inherited = self._start, None
        if start and recipe.start_weight:
            inherited = Inherited(start.lexicon, start.ngrams.unpack(), recipe.start_weight)
        units = dictionary_of(start) if start else self.units
        if isinstance(units, Letters):
            save_letter_ngrams(texts, units, recipe, self._draft, folder)
            return
        lexicon, ngrams = model_language(texts, units, recipe.extra_words, inherited, recipe.pieces, recipe.megabytes)
        lexicon.save(self._draft / "lexicon")
        ngrams.save(folder)

    def _manifest(self, name: str) -> Manifest:
        spells_much = self.units.kind == "letters" and len(Lexicon.load(self._draft / "lexicon")) < _LARGE_LEXICON
        return Manifest(
            manifest.VERSION,
            self._recipe.name or ("english" if self.units.kind == "cmudict" else name),
            self.units.names,
            tuple(ATTRIBUTES) * self._has_english_heads,
            _SPELLING_WEIGHTS if spells_much else Weights(),
            languages=tuple(self.languages),
            units=self.units.kind,
            delay_frames=import_network(self._draft / "network.onnx").delay_frames,
        )

    def _recordings(self, corpora: Sequence[AudioCorpus], held_out: bool) -> list[Recording]:
        parts = (hold_out(self._decoded(corpus).recordings, corpus.held_out) for corpus in corpora)
        return [recording for part in parts for recording in part[held_out]]

    def _noises(self, held_out: bool = False) -> list[Recording]:
        return self._recordings(self._recipe.noise, held_out)

    def _conditions(self, held_out: bool = False) -> Conditions:
        return Conditions(self._recipe.augmentation, self._recordings(self._recipe.rooms, held_out))

    @cached_property
    def _development(self) -> DevelopmentSet:
        sentences = [corpus.usable(held_out=True) for corpus in self.corpora]
        return DevelopmentSet.of(sentences, self._noises(held_out=True), self._conditions(held_out=True))

    @cached_property
    def _states(self) -> States:
        return States.load(self._draft / "states")

    @cached_property
    def _table(self) -> Ints:
        return self._states.tied.astype(np.int32)

    def _spoken(self, held_out: bool) -> list[Spoken]:
        spoken = [pair for corpus in self.corpora for pair in corpus.aligned(self._table, held_out)]
        if not spoken and not held_out:
            raise CorpusError(NOTHING_FITS)
        return spoken

    def aligned(self, held_out: bool) -> list[Aligned]:
        """The speech that has been aligned so far."""
        return [aligned for aligned, _ in self._spoken(held_out)]

    def label_speech(self) -> LabelSpeech:
        if all(sentence.contexts is None for sentence in self.sentences()):
            self._load_alignments()
        return LabelSpeech(self._spoken(held_out=False), self._states, len(PHONES))

    def _criterion(self) -> Criterion:
        alignments = [contexts for _, contexts in self._spoken(held_out=False)]
        attributes = PHONE_ATTRIBUTES if self._has_english_heads else None
        return Criterion(self._table, attributes, alignments, self._states.log_prior)

    def _make_suppressor(self, may_wait: bool) -> None:
        """With `may_wait`, skip it for a start model, which has no alignments yet."""
        if (minutes := self._recipe.network.guard_minutes) and not (may_wait and self._start):
            arguments = minutes, self._work.folder / "guard.pt", partial(self._report, "Training the noise suppressor")
            self._make("guard", lambda to: train_suppressor(self.aligned(False), self._noises(), *arguments).save(to))

    def _align_with_network(self) -> None:
        """Aligns what the HMMs could not. Letters are all aligned again, because the HMMs place them less well."""
        again = self.units.kind == "letters" and not self._work.notes.get("is_realigned")
        waiting = [sentence for sentence in self.sentences() if again or sentence.contexts is None]
        for done, _ in enumerate(align_with_network(waiting, Model.load(self._draft), self.units, self.pool), 1):
            self._report("Aligning with the network", done / len(waiting))
        for corpus in self.corpora:
            corpus.save()
        self._work.note(is_realigned=True)

    def _network_minutes(self, speech: list[Aligned]) -> float:
        """The recipe's; or what the budget leaves, less a reserve for the later stages; or by the corpus's size."""
        recipe, hours = self._recipe, sum(len(aligned.states) for aligned in speech) * FRAME_SECONDS / 3600
        if recipe.minutes is None:
            usual = min(max(_MINUTES_PER_HOUR * hours, _FEWEST_MINUTES), _MOST_MINUTES)
            return recipe.network.minutes or (np.inf if recipe.network.hours else usual)
        trained = read_checkpoint(self._work.checkpoint).get("seconds", 0.0)
        others = max(self._work.seconds - trained, self._work.notes.get("other_seconds", 0.0))
        self._work.note(other_seconds=others)
        realigning = 0 if self._work.notes.get("is_realigned") else hours / self._workers
        left = recipe.minutes - others / 60 - realigning - min(0.15 * recipe.minutes, 2.0) - recipe.later_minutes
        return float(min(max(left, 0.1 * recipe.minutes), recipe.network.minutes or np.inf))

    def _train_network(self, sequence: bool) -> None:
        work, recipe, speech = self._work, self._recipe.network, self.aligned(held_out=False)
        if not work.checkpoint.exists():
            self._report("Starting the network", None)
            if work.lacks("network.onnx"):
                write_checkpoint(work.checkpoint, first_network(recipe, self._states, self._has_english_heads, speech))
            else:
                write_checkpoint(work.checkpoint, import_network(self._draft / "network.onnx"), is_continued=True)
        minutes = self._network_minutes(speech)
        self._group.broadcast(_SEQUENCE if sequence else _FRAME_LEVEL)
        network, exported = self._fit(sequence, minutes).averaged(), work.folder / "network.onnx"
        if self._start:
            self._report("Averaging the weights", None)
            start = import_network(self._start.network.path)
            network = best_average(network, start, recipe.start_shares, exported, self._error_rate)
        export_network(network, exported)
        exported.replace(self._draft / "network.onnx")
        work.note()

    def _error_rate(self, network: Path) -> float:
        shutil.copy(network, self._draft / "network.onnx")
        model = Model.load(self._draft)
        return error_rate(model, self._development.score(model, self.pool).sentences, self.pool)

    def _help(self, sequence: bool) -> None:
        if not self._work.checkpoint.exists():
            raise ConfigError(f"{self._work.folder} is not shared. Give every machine the same --work folder.")
        self._load_alignments()
        self._fit(sequence, 0.0)

    def _fit(self, sequence: bool, minutes: float) -> Trainer:
        arguments = self._criterion(), self._recipe.network, self._group.broadcast(minutes), sequence, self._group
        trainer = Trainer(self._work.checkpoint, *arguments)
        speech, held_out = self.aligned(held_out=False), self.aligned(held_out=True)
        on_progress = partial(self._report, "Training the network")
        suppressor = load_suppressor(self._draft)
        trainer.run(speech, self._noises(), self._conditions(), suppressor, held_out, self._workers, on_progress)
        return trainer

    def _tune_and_report(self) -> None:
        self._report("Tuning the search and confidence", None)
        model, results = tune(Model.load(self._draft), self._development, self.pool)
        model.manifest.save(self._draft)
        if not self._work.lacks("labels") and not self._keeps_network:
            self._report("Balancing the voters", None)
            inherited = bool(self._start and (self._start.path / "labels").exists())
            balanced = tune_labels(model, self.label_speech(), self.aligned(held_out=True), inherited)
            write_json(self._draft / "labels" / LABELS_FILE_NAME, balanced)
        for language, rates in report.error_rates(results).items():
            _log.info("Held out (%s): %s", language, rates)
        saved = {} if self._keeps_network else read_checkpoint(self._work.checkpoint)
        curve = [Check(*point) for point in saved.get("curve", [])]
        survey, splits = Survey.of(self.corpora, self.units), self._work.notes.get("splits", [])
        page = report.report_page(model, survey, curve, results, splits)
        (self._draft / report.FILE_NAME).write_text(page, "utf-8", "backslashreplace")
