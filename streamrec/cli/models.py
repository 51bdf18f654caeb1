import os
from pathlib import Path

import click

from ..errors import ModelError
from ..whisper import cache
from ..whisper.quality import WHISPERS
from .terminal import note, printable, stages

_DOWNLOAD_MEGABYTES = {"good": 293, "best": 970}


def _source(name: str) -> str:
    if name.lower() in ("basic", "auto"):
        raise ModelError(f"{name} is built in. Name good, best, or a Whisper model like openai/whisper-tiny.")
    short = f"openai/{name}" if name.startswith("whisper-") and not os.path.isdir(name) else name
    return WHISPERS.get(name.lower(), short)


@click.group(invoke_without_command=True)
@click.pass_context
def models(context: click.Context) -> None:
    """List, download and delete the Whisper models of `good` and `best`."""
    if context.invoked_subcommand:
        return
    sizes = {model.source: f"installed, {model.size / 1e6:,.0f} MB" for model in cache.installed()}
    rows = [("basic", "the built-in model", "installed")]
    for quality, source in WHISPERS.items():
        rows.append(
            (quality, source, sizes.pop(source, f"not installed, {_DOWNLOAD_MEGABYTES[quality]} MB to download"))
        )
    for quality, source, state in rows + [("", *each) for each in sizes.items()]:
        print(printable(f"{quality:7}{source:22} {state}"))


@models.command()
@click.argument("name", default="good")
def get(name: str) -> None:
    """Download NAME: good (the default), best, a Whisper on huggingface.co, or one's folder. It mends a damaged one."""
    with stages() as report:
        source = cache.load(_source(name), may_download=True, report=report).source
    note(f"{source} is ready.")


@models.command()
@click.argument("name")
def remove(name: str) -> None:
    """Delete NAME from this machine."""
    source = _source(name)
    if not (found := [model for model in cache.installed() if model.source in (source, str(Path(source).resolve()))]):
        raise ModelError(f"{source} is not on this machine. `streamrec models` lists those that are.")
    for model in found:
        cache.remove(model)
    note(f"{source} is removed.")
