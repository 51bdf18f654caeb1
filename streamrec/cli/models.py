import os
from pathlib import Path

import click

from ..display.face_models import FACES
from ..errors import ModelError
from ..models import store
from ..stages.speakers.resemblyzer import VOICES
from ..stages.turns.voice import TURNS
from ..whisper import cache
from ..whisper.quality import WHISPERS
from .terminal import note, printable, stages

_HELPERS = {
    model.name: model
    for model in (
        FACES,
        TURNS,
        VOICES,
    )
}
"""The small models that single features need."""


def _source(name: str) -> str:
    if name.lower() in ("basic", "auto"):
        raise ModelError(f"{name} is built in. Name good, best, or a Whisper model like openai/whisper-tiny.")
    short = f"openai/{name}" if name.startswith("whisper-") and not os.path.isdir(name) else name
    return WHISPERS.get(name.lower(), short)


@click.group(invoke_without_command=True)
@click.pass_context
def models(context: click.Context) -> None:
    """List, download and delete models: the Whispers of `good` and `best`, and those that single features need."""
    if not context.invoked_subcommand:
        context.invoke(list_models)


@models.command("list")
def list_models() -> None:
    """Show which models are on this machine. This is the default."""
    folders = {source: folder for folder, source in cache.installed().items()}
    folders |= {model.source: model.folder for model in _HELPERS.values() if model.is_installed()}
    sizes = {source: f"installed, {store.size_of(folder) / 1e6:,.0f} MB" for source, folder in folders.items()}
    rows = [("basic", "the built-in model", "installed")]
    for pin in *cache.PINS, *_HELPERS.values():
        rows.append((pin.name, pin.source, sizes.pop(pin.source, f"not installed, {pin.megabytes} MB to download")))
    for name, source, state in rows + [("", *each) for each in sizes.items()]:
        print(printable(f"{name:8} {source:22} {state}"))


@models.command()
@click.argument("name", default="good")
def get(name: str) -> None:
    """Download NAME: one that is listed (by default good), a Whisper on huggingface.co, or a Whisper's folder.

    A damaged model is replaced.
    """
    with stages() as report:
        if helper := _HELPERS.get(name.lower()):
            helper.get(report)
        else:
            name = cache.load(_source(name), may_download=True, report=report).source
    note(f"{name} is ready.")


@models.command()
@click.argument("name")
def remove(name: str) -> None:
    """Delete NAME from this machine."""
    if helper := _HELPERS.get(name.lower()):
        found = [helper.folder] if helper.folder.exists() else []
    else:
        name = _source(name)
        found = [folder for folder, source in cache.installed().items() if source in (name, str(Path(name).resolve()))]
    if not found:
        raise ModelError(f"{name} is not on this machine. `streamrec models` lists those that are.")
    for folder in found:
        store.remove(folder)
    note(f"{name} is removed.")
