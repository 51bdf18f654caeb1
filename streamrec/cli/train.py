import re
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from ..errors import ConfigError, CorpusError
from ..hybrid.manifest import Manifest
from ..train.recipe import LANGUAGE_TAG, Recipe, TextCorpus
from .options import PATH
from .terminal import note, printable, progress

_TEXT_WEIGHT = 0.1
"""Beside the transcripts' 0.06: a further text is most often the larger one."""


def _with_options(
    recipe: Recipe,
    language: str | None,
    texts: tuple[Path, ...],
    dictionary: Path | None,
    bootstrap: Path | None,
    minutes: float | None,
) -> Recipe:
    if language and not re.search(LANGUAGE_TAG, language):
        raise click.BadParameter("give a code like de or pt-BR.", param_hint="--language")
    if bootstrap:
        Manifest.load(bootstrap)
        recipe = replace(recipe, network=replace(recipe.network, pretrained=str(bootstrap.resolve())))
    if dictionary:
        recipe = replace(recipe, units=replace(recipe.units, dictionary=str(dictionary.resolve())))
    further = (TextCorpus(str(text.resolve()), _TEXT_WEIGHT / len(texts)) for text in texts)
    return replace(
        recipe,
        speech=tuple(replace(corpus, language=corpus.language or language) for corpus in recipe.speech),
        language=replace(recipe.language, texts=(*recipe.language.texts, *further)),
        minutes=minutes or recipe.minutes,
    )


@click.command()
@click.option(
    "--corpus",
    type=PATH,
    required=True,
    metavar="PATH",
    help="A corpus, or the folder that a recipe's paths start from.",
)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The new model.")
@click.option("--language", metavar="CODE", help="Like de. It picks a word list, and reads digits (guessed).")
@click.option("--text", "texts", multiple=True, type=PATH, metavar="PATH", help="Further text; may be repeated.")
@click.option("--dictionary", type=PATH, metavar="FILE", help="Train on its phones, instead of on letters.")
@click.option("--bootstrap", type=PATH, metavar="DIR", help="Start from this model of other languages.")
@click.option("--minutes", type=click.FloatRange(0, 1e6, min_open=True), help="A budget for the whole run.")
@click.option("--check", is_flag=True, help="Only report on the corpus, with every clip that would be skipped.")
@click.option("--config", type=PATH, metavar="FILE", help="A recipe, like configs/letters.toml.")
@click.option("--from", "start", type=PATH, metavar="DIR", help="Train this model's network further.")
@click.option("--new-words", is_flag=True, help="With --from: rebuild its words and n-grams from the texts.")
@click.option("--work", type=PATH, metavar="DIR", help="For caches and checkpoints (the --out folder's name + .work).")
def train(
    corpus: Path,
    out: Path,
    check: bool,
    config: Path | None,
    start: Path | None,
    new_words: bool,
    work: Path | None,
    **options: Any,
) -> None:
    """Train a model of any language from recordings and their texts. Run it again to resume."""
    recipe = _with_options(Recipe.load(config) if config else Recipe(), **options)
    if new_words and not start:
        raise click.UsageError("--new-words needs --from. A new model always gets its words from the texts.")
    texts = [] if start and not new_words else [text.path for text in recipe.language.texts]
    for path in [part.path for part in (*recipe.speech, *recipe.noise, *recipe.rooms)] + texts:
        if not (corpus / path).exists():
            raise CorpusError(f"{corpus / path} does not exist. Correct the path, or take it out of the recipe.")
    try:
        from ..train.pipeline import Pipeline
    except ModuleNotFoundError as cause:
        raise ConfigError(
            f"Training needs {cause.name}. Install it with `pip install '.[train]'` in the source folder."
        ) from cause
    work = work or out.resolve().with_name(f"{out.resolve().name}.work")
    with progress() as report:
        pipeline = Pipeline(recipe, corpus, work, report, start, new_words)
        survey, is_saved = (pipeline.check(), False) if check else (None, pipeline.run(out))
    for line in survey.lines(None) if survey else ():
        print(printable(line))
    if is_saved:
        note(f"Saved {out}. Use it with --model {out}, and see how it went in {out / 'report.html'}.")
