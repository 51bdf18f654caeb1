import threading
from contextlib import closing
from pathlib import Path

import click
import numpy as np

from ..audio.conditioner import Conditioner
from ..audio.files import read_mono
from ..audio.microphone import Microphone
from ..audio.source import Gap
from ..config import Config
from ..errors import AudioError, ProfileError
from ..frontend.filterbank import SAMPLE_RATE
from ..hybrid.model import Model
from ..stages.speakers import prints
from ..stages.speakers.encoder import load_encoder
from ..util.arrays import Floats
from .options import PATH, device_option
from .terminal import complain, note, on_stop_signal, printable, progress

_LONGEST_READ_SECONDS = 600


def _record(device: str | None, seconds: float) -> Floats:
    stop, blocks, length = threading.Event(), [], 0
    with closing(Microphone(device)) as microphone, on_stop_signal(stop.set), progress() as report:
        conditioner = Conditioner(microphone.sample_rate, microphone.channels)
        note(f"Listening on {microphone.name}. Talk as you usually do for {seconds:g} s, or until you press Ctrl-C.")
        for block in microphone.blocks():
            if not isinstance(block, Gap):
                blocks.append(conditioner.process(block))
                length += len(blocks[-1])
            elif block.fault:
                raise AudioError(block.fault)
            report("Recording", min(length / SAMPLE_RATE / seconds, 1))
            if stop.is_set() or length >= seconds * SAMPLE_RATE:
                break
    return np.concatenate([*blocks, conditioner.finish()])


@click.group(invoke_without_command=True)
@click.pass_context
def speakers(context: click.Context) -> None:
    """Add, list and remove known voices. They get their names under --speakers, and --only hears no others."""
    if not context.invoked_subcommand:
        context.invoke(list_voices)


@speakers.command()
@click.argument("name")
@click.argument("recordings", nargs=-1, type=PATH)
@device_option
@click.option("--seconds", type=click.FloatRange(5, 300), default=25, help="How long the microphone records (25).")
@click.option("--config", "config_file", type=PATH, metavar="FILE", help="Settings in TOML, for their speaker_model.")
def add(name: str, recordings: tuple[Path, ...], device: str | None, seconds: float, config_file: Path | None) -> None:
    """Learn the voice NAME from RECORDINGS in which nobody else speaks, or else from the microphone.

    20 s of speech are enough. This replaces an earlier voice of that name. The audio is not kept.
    """
    name, config = prints.checked_name(name), Config.load(config_file) if config_file else Config()
    encoder, model = load_encoder(config.speaker_model), Model.load(config.model)
    waves = [read_mono(path, end=_LONGEST_READ_SECONDS) for path in recordings] or [_record(device, seconds)]
    voice = prints.enrol(name, np.concatenate([prints.speech_of(wave, model) for wave in waves]), encoder)
    note(f"Saved the voice of {name}, from {voice.seconds:.0f} s of speech, as {voice.save()}.")


@speakers.command("list")
def list_voices() -> None:
    """Show the known voices. This is the default."""
    if not (names := prints.stored_names()):
        note("No voice is known. Add one with `streamrec speakers add NAME`.")
    for name in names:
        try:
            voice = prints.VoicePrint.load(name)
            print(printable(f"{voice.name:20} {voice.seconds:.0f} s of speech"))
        except ProfileError as error:
            complain(str(error))


@speakers.command()
@click.argument("name")
def remove(name: str) -> None:
    """Delete the voice print of NAME."""
    prints.remove(name)
    note(f"The voice of {name} is removed.")
