from pathlib import Path

import click

from ..errors import ConfigError, CorpusError
from ..train.recipe import Recipe
from .options import PATH
from .terminal import note, progress


@click.command()
@click.option(
    "--corpus",
    type=PATH,
    required=True,
    metavar="PATH",
    help="A corpus, or the folder that a recipe's paths start from.",
)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The new model.")
@click.option("--config", type=PATH, metavar="FILE", help="A recipe, like configs/english.toml.")
@click.option("--from", "start", type=PATH, metavar="DIR", help="Train this model's network further.")
@click.option("--work", type=PATH, metavar="DIR", help="For caches and checkpoints (the --out folder's name + .work).")
def train(corpus: Path, out: Path, config: Path | None, start: Path | None, work: Path | None) -> None:
    """Train an English model. Run it again to resume."""
    recipe = Recipe.load(config) if config else Recipe()
    texts = [] if start else [text.path for text in recipe.language.texts]
    for path in [part.path for part in (*recipe.speech, *recipe.noise)] + texts:
        if not (corpus / path).exists():
            raise CorpusError(f"{corpus / path} does not exist. Put the corpus there, or take it out of the recipe.")
    try:
        from ..train.pipeline import Pipeline
    except ModuleNotFoundError as cause:
        raise ConfigError(
            f"Training needs {cause.name}. Install it with `pip install '.[train]'` in the source folder."
        ) from cause
    with progress() as report:
        Pipeline(recipe, corpus, work or out.resolve().with_name(f"{out.resolve().name}.work"), report).run(out, start)
    note(f"Saved {out}. Use it with --model {out}.")
