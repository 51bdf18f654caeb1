"""The training stage that adds the hyperarticulated model."""

import logging
import shutil
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

from ...hybrid.acoustic.context import state_phones
from ...hybrid.model import Model
from ...models.store import Report
from ...stages.style.model import FILE_NAME, VERSION, StyleManifest, StyleModel, style_model
from ...text.lexicon.phones import PHONES
from ...util.cores import usable_cores
from ...util.schema import write_json
from ..data.batches import BatchMaker
from ..data.store import Recording
from ..nnet.criterion import Criterion
from ..nnet.export import import_network
from ..nnet.network import Network
from ..nnet.suppressor import suppressed_features
from ..recipe import StyleRecipe
from ..work import Work
from .calibration import calibrate
from .model import StyleTrainer
from .speech import Spoken, most_effortful, phone_frames, transformed

_log = logging.getLogger(__name__)


def make_style(
    work: Work,
    recipe: StyleRecipe | None,
    earlier: StyleModel | None,
    spoken: Callable[[bool], list[Spoken]],
    read_noises: Callable[[], list[Recording]],
    criterion: Callable[[], Criterion],
    pool: Executor,
    report: Report,
) -> None:
    """Training starts from an `earlier` style's adapter and weights. `spoken` gives held-out speech, or the rest."""
    model = Model.load(work.draft)
    if (old := style_model(model)) and old.manifest.network != model.network.fingerprint:
        _log.info("The network has changed, so the hyperarticulated model that it had is dropped.")
        shutil.rmtree(work.draft / "style")
    if recipe is None or not work.lacks("style"):
        return
    report("Making the style", None)
    table, noises, network = model.states.tied.astype(np.int32), read_noises(), import_network(model.network.path)
    assert isinstance(network, Network)
    state_phone, normal = state_phones(table, len(PHONES)), [aligned for aligned, _ in spoken(False)]
    hyper = transformed(spoken(False), table, recipe.hours, work.folder / "hyperarticulated.npz", pool)
    hyper += most_effortful(normal, state_phone)
    normal_maker, *makers = (
        BatchMaker(hyper if seed else normal, noises, [seed, 2], suppressed_features(model.suppressor, noises, seed))
        for seed in range(usable_cores() + 1)
    )
    durations = np.array([phone_frames(speech, state_phone) for speech in (normal, hyper)])
    trainer = StyleTrainer(network, criterion(), state_phone, pool, earlier.arrays.adapter if earlier else None)
    arrays = trainer.run(normal_maker, makers, durations, recipe.minutes, partial(report, "Training for style"))
    report("Calibrating the style", None)
    weights = earlier.manifest.weights if earlier else {}
    style = StyleModel(StyleManifest(VERSION, model.network.fingerprint, {}, weights), arrays, state_phone)

    def save(folder: Path) -> None:
        arrays.save(folder)
        write_json(folder / FILE_NAME, calibrate(model, style, spoken(True), pool))

    work.make("style", save)
