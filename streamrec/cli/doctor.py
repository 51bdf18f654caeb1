import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, cast

import click
import msgspec
import numpy as np

from ..audio.files import read_mono
from ..audio.microphone import Microphone
from ..audio.source import Gap
from ..config import Config, Quality
from ..engine.live import CLIPPING
from ..engine.setup import Setup
from ..errors import AudioError, StreamrecError
from ..events import Final
from ..frontend.filterbank import SAMPLE_RATE
from ..stages.cues.model import label_model
from ..util.arrays import Floats
from ..whisper.cache import is_installed
from ..whisper.quality import WHISPERS
from .demo import RECORDING
from .options import configured, device_option, load_setup
from .terminal import note, printable

_SLOWEST_CPU_SHARE = 0.7
_GOOD_TO_BASIC, _BEST_TO_GOOD = 10, 3.5
_DENSER_SPEECH = 1.8
"""Steady speech costs so much more than the demo recording, with its short sentences and long pauses."""
_MUTED_DECIBELS, _QUIET_DECIBELS, _LEAST_CONTRAST_DECIBELS = -90, -50, 15
_MOST_CLIPPED_SHARE = 0.001


class Finding(NamedTuple):
    part: str
    seen: str
    advice: str | None = None
    """None when all is well."""


def _heard(setup: Setup, frames: Floats, rate: int) -> str:
    own = Setup(setup.config, setup.model, None).changed(emit=["words"], push_to_talk=False)
    recognizer = own.recognizer(rate, frames.shape[1])
    events = recognizer.feed(frames) + recognizer.finish()
    return " ".join(event.text for event in events if isinstance(event, Final) and event.text)


def _check_model(setup: Setup) -> Iterator[Finding]:
    basic = replace(setup, config=msgspec.structs.replace(setup.config, quality="basic", language=None))
    model, wave, started = setup.model, read_mono(RECORDING), time.process_time()
    words = _heard(basic, wave[:, None], SAMPLE_RATE).split()
    share = (time.process_time() - started) * SAMPLE_RATE / len(wave)
    seen = f"{model.manifest.name} heard {len(words)} words in the demo recording."
    yield Finding("model", seen, None if words else "Copy the model again, or reinstall streamrec.")
    if (model.path / "labels").exists():
        yield Finding("cues", f"The model labels {label_model(model).phones} phones.")
    advice = "That is too slow for live speech. Lower search.beam and search.max_active, and give --style off."
    yield Finding("speed", f"A stream takes {share:.0%} of a core.", advice if share > _SLOWEST_CPU_SHARE else None)
    yield _check_quality(setup, wave, share)


def _check_quality(setup: Setup, wave: Floats, basic_share: float) -> Finding:
    """Each Whisper that is here is timed by the clock, since it may use several cores. The others are estimated."""
    shares, timed = {}, set()
    for quality, source in WHISPERS.items():
        if quality == setup.quality or is_installed(source):
            own = setup.with_quality(cast(Quality, quality), None)
            own.recognizer()  # Loading is not part of the cost.
            started = time.monotonic()
            _heard(own, wave[:, None], SAMPLE_RATE)
            shares[quality] = (time.monotonic() - started) * SAMPLE_RATE / len(wave) * _DENSER_SPEECH
            timed.add(quality)
    shares.setdefault("good", shares["best"] / _BEST_TO_GOOD if shares else basic_share * _GOOD_TO_BASIC)
    shares.setdefault("best", shares["good"] * _BEST_TO_GOOD)
    held = [quality for quality in WHISPERS if shares[quality] <= _SLOWEST_CPU_SHARE]
    each = (
        f"{quality} takes {shares[quality]:.0%} of the time"
        + ("" if quality in timed else " (estimated: not installed)")
        for quality in WHISPERS
    )
    best = held[-1] if held else "basic"
    seen = f"{setup.quality} is in use, and this machine can hold {best}: in steady speech, {', and '.join(each)}."
    if held and not timed:
        seen += " For far fewer errors, run `streamrec models get good`."
    return Finding("quality", seen, None if setup.quality in ("basic", *held) else f"Give --quality {best}.")


def _record(microphone: Microphone, seconds: float) -> tuple[Floats, int]:
    blocks, frames, lost = [], 0, 0
    for block in microphone.blocks():
        if isinstance(block, Gap):
            if block.fault:
                raise AudioError(block.fault)
            lost += block.frames
        else:
            blocks.append(block)
            if (frames := frames + len(block)) >= seconds * microphone.sample_rate:
                break
    return np.nan_to_num(np.concatenate(blocks)), lost


def _check_level(frames: Floats, rate: int) -> Iterator[Finding]:
    size = rate // 20
    windows = frames[: len(frames) // size * size].reshape(-1, size, frames.shape[1])
    quiet, loud = np.percentile(10 * np.log10(windows.var(axis=1).max(axis=1) + 1e-10), [10, 95])
    advice = None
    if loud < _MUTED_DECIBELS:
        advice = "The microphone is silent. Unmute it, or choose another with --device."
    elif loud < _QUIET_DECIBELS:
        advice = "That is very quiet. If you spoke, raise the input volume or move closer."
    elif loud - quiet < _LEAST_CONTRAST_DECIBELS:
        advice = "The noise is nearly as loud. If you spoke, move closer to the microphone or away from the noise."
    yield Finding("level", f"Speech is at {loud:.0f} dB, and the pauses at {quiet:.0f} dB.", advice)
    clipped = float((np.abs(frames) >= CLIPPING).mean(axis=0).max())
    advice = "Lower the input volume, or move back." if clipped > _MOST_CLIPPED_SHARE else None
    yield Finding("clipping", f"{clipped:.1%} of the samples are at full scale.", advice)


def _check_microphone(setup: Setup | None, device: str | None, seconds: float) -> Iterator[Finding]:
    with closing(Microphone(device)) as microphone:
        note(f"Say a sentence now. Recording for {seconds:g} s...")
        frames, lost = _record(microphone, seconds)
    seen = f"{microphone.name}, {microphone.channels} channels at {microphone.sample_rate} Hz."
    yield Finding("device", seen, "Audio was lost. Close programs that keep the processor busy." if lost else None)
    yield from _check_level(frames, microphone.sample_rate)
    if setup and (text := _heard(setup, frames, microphone.sample_rate)):
        yield Finding("words", text)


def _findings(read_config: Callable[[], Config], device: str | None, seconds: float) -> Iterator[Finding]:
    setup = None
    try:
        yield from _check_model(setup := load_setup(read_config()))
    except StreamrecError as error:
        yield Finding("model", "It cannot be used with these settings.", str(error))
    try:
        yield from _check_microphone(setup, device, seconds)
    except StreamrecError as error:
        yield Finding("device", "It cannot record.", str(error))


@click.command()
@device_option
@click.option("--seconds", type=click.FloatRange(1, 60), default=4, show_default=True, help="How long to record.")
@configured
def doctor(read_config: Callable[[], Config], device: str | None, seconds: float) -> None:
    """Check the model, the microphone and its level, and say what to do."""
    failed = False
    for part, seen, advice in _findings(read_config, device, seconds):
        print(printable(f"{'FIX' if advice else 'ok':4}{part:9}{seen} {advice or ''}".rstrip()), flush=True)
        failed |= advice is not None
    sys.exit(failed)
