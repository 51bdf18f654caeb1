import shutil
import tempfile
from pathlib import Path

import click

from ..errors import ConfigError
from ..hybrid.model import Model
from ..text.custom_lm import customize
from ..text.vocabulary import Vocabulary
from .options import PATH, dictionary_option, model_option
from .terminal import note, progress


@click.command()
@click.option(
    "--text", "texts", multiple=True, type=PATH, metavar="FILE", help="Your sentences, one a line; may be repeated."
)
@click.option("--arpa", type=PATH, metavar="FILE", help="An n-gram model in the ARPA format, plain or .gz.")
@click.option(
    "--weight",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.5,
    show_default=True,
    help="Its share; 1 stands alone.",
)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The new model, for --model.")
@model_option
@dictionary_option
def lm(
    texts: tuple[Path, ...], arpa: Path | None, weight: float, out: Path, model: str | None, dictionary: str | None
) -> None:
    """Make a model that expects your own text."""
    if not texts and not arpa:
        raise click.UsageError("Give --text or --arpa.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise ConfigError(f"{out} already exists. Remove it, or give --out a new folder.")
    base = Model.load(model)
    vocabulary = Vocabulary(base.pronouncer, base.lexicon)
    if dictionary:
        vocabulary.read_dictionary(Path(dictionary), for_dictation=False)
    with progress() as report:
        report("Building the language model", None)
        lexicon, ngrams = customize(base.lexicon, base.ngrams, base.pronouncer, vocabulary, texts, arpa, weight)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
        draft = Path(scratch, "model")
        shutil.copytree(
            base.path, draft, ignore=shutil.ignore_patterns("lexicon", "ngrams"), copy_function=shutil.copyfile
        )
        draft.chmod(0o755)
        lexicon.save(draft / "lexicon")
        ngrams.save(draft / "ngrams")
        draft.replace(out)
    note(f"Saved {out}, with {len(lexicon) - len(base.lexicon)} new words. Use it with --model {out}.")
