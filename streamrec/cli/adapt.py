from dataclasses import replace
from pathlib import Path

import click

from ..corpus import Clip, read_corpus
from ..errors import CorpusError
from ..hybrid.acoustic.profile import Profile
from ..hybrid.model import Model
from ..stages.style.lessons import lesson_files
from ..train.adapt import adapt as make_profile
from ..train.adapt import adapt_style
from ..train.gmm.warp import SEARCHES
from ..util.textfile import read_text
from .options import PATH, model_option
from .terminal import note, progress


def _clips(path: Path) -> list[Clip]:
    if path.is_dir() or path.suffix.lower() in (".jsonl", ".json", ".tsv", ".csv", ".scp", ".mlf"):
        return read_corpus(path)
    text_file = path.with_suffix(".txt")
    return [Clip(path, read_text(text_file, CorpusError) if text_file.is_file() else None)]


@click.command()
@click.argument("name")
@click.argument("recordings", nargs=-1, type=PATH)
@click.option(
    "--search", type=click.Choice(list(SEARCHES), False), default="left-right", show_default=True, help="For the warp."
)
@model_option
def adapt(name: str, recordings: tuple[Path, ...], search: str, model: str | None) -> None:
    """Make the speaker profile NAME from a minute or so of speech.

    RECORDINGS are audio files or manifests. A .txt file beside an audio file gives its words;
    without one they are recognized. It also learns from the repairs that were kept for NAME, and from the
    lines of a manifest with "style": "hyper". With no RECORDINGS it adds just those to the profile.
    """
    clips, kept = [clip for path in recordings for clip in _clips(path)], lesson_files(name)
    if not clips and not kept:
        raise click.UsageError(f"Give RECORDINGS: no repairs have been kept for {name}.")
    clips += [replace(clip, is_hyper=True) for path in kept for clip in _clips(path)]
    normal, hyper = ([(c.read(), c.text) for c in clips if c.is_hyper == wanted] for wanted in (False, True))
    loaded = Model.load(model)
    with progress() as report:
        profile = make_profile(loaded, normal, search, report) if normal else Profile.load(name)
        note(f"Saved {profile.save(name)} (warp {profile.warp}). Use it with --profile {name}.")
        if hyper:
            adapt_style(loaded, profile, hyper, report).save(name)
            note(f"Added what {len(hyper)} repairs taught.")
