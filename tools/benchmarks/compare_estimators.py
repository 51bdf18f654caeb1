"""The bands alone on `read-clean`, for every estimator, scored by Duchnowski's rules.

The alignments that `streamrec train` left in its work folder set the insertions, and train any other --structures.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import msgspec

from sets import on_all_cores, options, read_set, row, table
from streamrec import Model
from streamrec.config import Estimator, LabelsConfig, Recognizers
from streamrec.contracts.stage import Chunk
from streamrec.evaluation.scoring import Matches
from streamrec.frontend.bands import BAND_COUNT, Structure
from streamrec.hybrid.acoustic.pipeline import FeaturePipeline
from streamrec.stages.cues.integrator import Integrator, Segmenter
from streamrec.stages.cues.labeller import Voters
from streamrec.stages.cues.model import Balance, LabelModel, label_model
from streamrec.text.lexicon.phones import PHONES
from streamrec.train.cues.balance import hear, spoken
from streamrec.train.cues.labels import THESIS_SYSTEM, LabelSpeech
from streamrec.train.pipeline import Pipeline
from streamrec.train.recipe import Recipe
from streamrec.util.arrays import Bytes
from thesis_scoring import add_by_thesis

# Frames correct with LPC parameters, from section 6.4.1.
_THESIS_FRAMES = {
    "independence": 58.2,
    "two-at-a-time": 55.7,
    "log-linear-1": 53.5,
    "log-linear-2": 58.4,
    "pseudo-bayes": 55.7,
    "occurrence-weighted": 58.5,
}
_THESIS_INSERTED, _BALANCING_STEPS = 0.1, 6
_SHORTEST_SENTENCE_FRAMES = 200


def with_structure(labels: LabelModel, speech: LabelSpeech, structure: Structure) -> LabelModel:
    edges = labels.manifest.edges
    if structure == labels.manifest.structure:
        return labels
    discrete = speech.discrete_models(edges, structure)
    counts = speech.counts(discrete, speech.labelled(speech.for_integrator, edges, structure))
    manifest = msgspec.structs.replace(labels.manifest, structure=structure)
    return replace(labels, manifest=manifest, discrete=discrete, counts={"discrete": counts})


def by_thesis(references: Sequence[Sequence[int]], labels: Iterable[Bytes]) -> Matches:
    tally = Matches()
    for reference, own in zip(references, labels, strict=True):
        add_by_thesis(tally, reference, spoken(own.tolist()))
    return tally


def cell(tally: Matches) -> str:
    return f"{100 * tally.right / tally.said:.1f} ({100 * tally.inserted / tally.said:.1f})"


class Heard:
    """Recordings with their phones, and what one kind of band recognizers makes of them."""

    def __init__(self, model: LabelModel, config: LabelsConfig, speech: Sequence[tuple[Chunk, list[int]]]) -> None:
        self._model, self.references = model, [said for _, said in speech]
        voted = [Voters(model, config).process(chunk)[:2] for chunk, _ in speech]
        self._joint, self.labels = [evidence for evidence, _ in voted], [labels for _, labels in voted]

    def segmented(self, config: LabelsConfig, balance: Balance) -> Iterator[Bytes]:
        for joint, labels in zip(self._joint, self.labels, strict=True):
            evidence = joint if config.uses_joint_network else Integrator(self._model, config).process(labels, None)
            yield Segmenter(self._model, balance, config.lag_frames[1]).process(evidence, True)[0]

    def thesis_balance(self, config: LabelsConfig) -> Balance:
        """The model's own, with no margin and the entry cost that inserts about as many phones as he did."""
        balance = msgspec.structs.replace(self._model.manifest.balances[config.system], margin=0.0)
        for _ in range(_BALANCING_STEPS):
            tally = by_thesis(self.references, self.segmented(config, balance))
            excess = math.log(max(tally.inserted, 1) / tally.said / _THESIS_INSERTED)
            if abs(excess) < 0.05:
                break
            balance = msgspec.structs.replace(balance, entry_cost=balance.entry_cost + 1.3 * excess)
        return balance


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--config", type=Path, default=Path(__file__).parents[2] / "configs/english.toml")
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--structures", nargs="+", choices=get_args(Structure), default=[], help="to train as well")
    arguments = parser.parse_args()
    model, takes = Model.load(arguments.model), read_set(arguments.data, "read-clean")
    pipeline = Pipeline(Recipe.load(arguments.config), arguments.corpus, arguments.work, lambda *_: None)
    speech, own = pipeline.label_speech(), label_model(model).manifest.structure
    sentences = [each for each in pipeline.aligned(held_out=True) if len(each.states) > _SHORTEST_SENTENCE_FRAMES]
    held_out = hear(None, speech, sentences)
    tests = [(FeaturePipeline(None).whole(take.wave), list(map(PHONES.index, take.phones(model)))) for take in takes]

    def column(recognizers: Recognizers, structure: Structure) -> list[str]:
        labels = with_structure(label_model(model), speech, structure)
        base = THESIS_SYSTEM if recognizers == "discrete" else LabelsConfig(voters="bands", lag=THESIS_SYSTEM.lag)
        tuning, tested = Heard(labels, base, held_out), Heard(labels, base, tests)
        cells = [cell(by_thesis(tested.references, (each[:, n] for each in tested.labels))) for n in range(BAND_COUNT)]
        for estimator in get_args(Estimator):
            config = msgspec.structs.replace(base, estimator=estimator)
            cells.append(cell(by_thesis(tested.references, tested.segmented(config, tuning.thesis_balance(config)))))
        plain, shipped = Matches(), list(tested.segmented(base, labels.manifest.balances[base.system]))
        for reference, heard in zip(tested.references, shipped, strict=True):
            plain.add(reference, spoken(heard.tolist()))
        return [*cells, cell(by_thesis(tested.references, shipped)), cell(plain)]

    kinds: list[tuple[Recognizers, Structure]] = [("discrete", n) for n in dict.fromkeys([own, *arguments.structures])]
    kinds.append(("networks", own))
    columns = on_all_cores(lambda kind: column(*kind), kinds)
    print(f"{len(takes)} sentences, {sum(len(said) for _, said in tests)} phones")
    table("Phones correct (inserted), %", *(", ".join(kind) for kind in kinds), "Thesis: frames correct, LPC")
    names = [*(f"Band {band + 1} alone" for band in range(BAND_COUNT)), *(f"`{name}`" for name in get_args(Estimator))]
    names += ["With the model's own balance", "The same, by edit distance"]
    thesis = [39.8, 40.5, 37.6, 30.8, *(_THESIS_FRAMES.get(name, "-") for name in get_args(Estimator)), "-", "-"]
    for cells in zip(names, *columns, thesis, strict=True):
        row(*cells)


if __name__ == "__main__":
    main()
