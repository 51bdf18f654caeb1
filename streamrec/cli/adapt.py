from pathlib import Path

import click

from ..acoustic.profile import profile_path
from ..audio.files import read_mono
from ..corpus import Clip, read_corpus
from ..errors import CorpusError
from ..model import Model
from ..textfile import read_text
from ..train.adapt import adapt as make_profile
from ..train.warp import SEARCHES
from .options import PATH, model_option
from .terminal import note, progress


def _clips(path: Path) -> list[Clip]:
    if path.is_dir() or path.suffix.lower() in (".jsonl", ".json", ".tsv"):
        return read_corpus(path)
    text_file = path.with_suffix(".txt")
    return [Clip(path, read_text(text_file, CorpusError) if text_file.is_file() else None)]


@click.command()
@click.argument("name")
@click.argument("recordings", nargs=-1, required=True, type=PATH)
@click.option(
    "--search", type=click.Choice(list(SEARCHES), False), default="left-right", show_default=True, help="For the warp."
)
@model_option
def adapt(name: str, recordings: tuple[Path, ...], search: str, model: str | None) -> None:
    """Make the speaker profile NAME from a minute or so of speech.

    RECORDINGS are audio files or manifests. A .txt file beside an audio file gives its words;
    without one they are recognized.
    """
    profile_path(name)
    speech = [(read_mono(clip.audio), clip.text) for path in recordings for clip in _clips(path)]
    with progress() as report:
        profile = make_profile(Model.load(model), speech, search, report)
    note(f"Saved {profile.save(name)} (warp {profile.warp}). Use it with --profile {name}.")
