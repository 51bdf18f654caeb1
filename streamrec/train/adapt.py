"""Makes a speaker profile from a little speech."""

import logging
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import msgspec
import numpy as np

from ..contracts.timeline import FRAME_SECONDS
from ..errors import AudioError, ProfileError
from ..events import Final
from ..frontend.filterbank import BANDS, SAMPLE_RATE
from ..hybrid.acoustic import profile
from ..hybrid.acoustic.pipeline import score_recording
from ..hybrid.acoustic.profile import Profile
from ..hybrid.alignment import align_scores
from ..hybrid.model import Model
from ..models.store import Report
from ..recognizer import Recognizer
from ..stages.style.model import style_model
from ..stages.style.processor import hyper_adapter
from ..text.nonspeech import blank_nonspeech
from ..text.spoken import written_words
from ..util.arrays import Floats, Ints
from .gmm.warp import find_warp

_log = logging.getLogger(__name__)

LEAST_SECONDS, MOST_SECONDS = 5, 600
_WARP_SECONDS = 25
_LEAST_CONFIDENCE, _LEAST_FIT = 0.6, 0.1


Speech = Sequence[tuple[Floats, str | None]]
"""Mono 16 kHz recordings, each with its text if that is known."""


class Labelled(NamedTuple):
    wave: Floats
    states: Ints
    """The tied state of each 20 ms, or -1 where the word is in doubt."""


def _label(model: Model, wave: Floats, text: str | None) -> Labelled:
    if text is None:
        recognizer = Recognizer(model)
        heard = [
            word
            for event in recognizer.feed(wave) + recognizer.finish()
            if isinstance(event, Final)
            for word in event.words
        ]
        words, trusted = [word.word for word in heard], [word.confidence >= _LEAST_CONFIDENCE for word in heard]
    else:
        words = written_words(blank_nonspeech(text))
        trusted = [True] * len(words)
    scores = score_recording(model.network, wave)
    states = np.zeros(len(scores), np.int32)
    for word, is_trusted in zip(align_scores(model, words, [scores]), trusted, strict=True):
        start = round(word.start / FRAME_SECONDS)
        states[start : start + len(word.states)] = word.states if is_trusted and word.fit >= _LEAST_FIT else -1
    return Labelled(wave, states)


def _label_all(model: Model, speech: Speech, report: Report) -> list[Labelled]:
    if sum(len(wave) for wave, _ in speech) > MOST_SECONDS * SAMPLE_RATE:
        raise AudioError(f"A profile is made from at most {MOST_SECONDS // 60} minutes of audio. Give less.")
    report("Aligning", None)
    labelled = [_label(model, wave, text) for wave, text in speech]
    seconds = sum(np.count_nonzero(each.states > 0) for each in labelled) * FRAME_SECONDS
    if seconds < LEAST_SECONDS:
        raise AudioError(
            f"Only {seconds:.1f} s of speech could be followed. Record about a minute, and check any text."
        )
    return labelled


def _has_torch() -> bool:
    return all(map(find_spec, ("torch", "onnx", "scipy")))


def adapt(model: Model, speech: Speech, search: str, report: Report) -> Profile:
    labelled = _label_all(model, speech, report)

    def with_warp(warp: float) -> Profile:
        unadapted = np.zeros(model.network.adapter_shape).tolist()
        return Profile(profile.VERSION, warp, [0.0] * BANDS, model.network.fingerprint, unadapted)

    def likelihood(warp: float) -> float:
        total, frames_left = 0.0, round(_WARP_SECONDS / FRAME_SECONDS)
        for each in labelled:
            if len(spoken := np.flatnonzero(each.states > 0)[:frames_left]):
                wave = each.wave[: round((spoken[-1] + 10) * FRAME_SECONDS * SAMPLE_RATE)]
                total += score_recording(model.network, wave, with_warp(warp))[spoken, each.states[spoken]].sum()
                frames_left -= len(spoken)
        return total

    report("Searching for the warp", None)
    warped = with_warp(find_warp(likelihood, search))
    if not _has_torch():
        _log.warning("The profile holds only the warp. Install the `train` extra to learn the rest, which helps most.")
        return warped
    from .nnet.adapter import learn_adapter

    shift, adapter = learn_adapter(model, labelled, warped, None, partial(report, "Learning the adapter"))
    return msgspec.structs.replace(warped, band_shift=shift, adapter=adapter)


def adapt_style(model: Model, start: Profile, speech: Speech, report: Report) -> Profile:
    """Add to a profile how its speaker sounds when they hyperarticulate."""
    if (style := style_model(model)) is None or not start.fits(model.network):
        raise ProfileError("Repairs need a model with a style, and a profile made with it. Give normal speech as well.")
    if not _has_torch():
        raise ProfileError("Learning from repairs needs torch. Run `pip install '.[train]'` in the source folder.")
    from .nnet.adapter import learn_adapter

    labelled, shared = _label_all(model, speech, report), hyper_adapter(model, style, None)
    _, adapter = learn_adapter(model, labelled, start, shared, partial(report, "Learning from the repairs"))
    return msgspec.structs.replace(start, hyper_adapter=adapter)
