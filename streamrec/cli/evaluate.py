import json
import sys
from pathlib import Path

import click

from ..corpus import htk, read_corpus
from ..engine.setup import Setup
from ..errors import AudioError, CorpusError
from ..evaluation.measure import Tally, reference_times, run_stream
from .options import PATH, recognizing
from .terminal import complain, printable, progress

_LINES = {
    "wer": "word error rate     {:.1%}",
    "ler": "letter error rate   {:.1%}",
    "word_delay": "word delay          {:.3f} s (median, from a word's end to the first partial with it)",
    "final_delay": "final delay         {:.3f} s (median, from the end of speech)",
    "needless_edits": "needless edits      {:.1%}",
    "cpu_per_second": "CPU per second      {:.4f} s",
}


@click.command()
@click.argument("corpora", nargs=-1, required=True, type=PATH, metavar="CORPUS...")
@click.option("--format", "form", type=click.Choice(["text", "jsonl"], False), default="text", show_default=True)
@click.option("--mlf", type=PATH, metavar="FILE", help="Also write what was recognized, as an HTK master label file.")
@recognizing
def evaluate(setup: Setup, corpora: tuple[Path, ...], form: str, mlf: Path | None) -> None:
    """Measure errors, delay and speed on recordings with transcripts, in any layout that `train` reads."""
    setup, failed, labels = setup.without_deadline(), False, [htk.MLF_HEADER]
    if mlf and (mlf.exists() or not mlf.parent.is_dir()):
        # It could be the very transcripts that the results are compared with.
        raise CorpusError(f"{mlf} exists already, or its folder does not. Give --mlf a new file.")
    for corpus in corpora:
        clips, tally = [clip for clip in read_corpus(corpus) if clip.text is not None], Tally()
        if not clips:
            raise CorpusError(f"No recording in {corpus} has a text to compare with. Add `text` to each line.")
        with progress() as report:
            for number, clip in enumerate(clips):
                report(corpus.name, number / len(clips))
                try:
                    wave, words = clip.read(), setup.model.writing.words(clip.text or "")
                except AudioError as error:
                    complain(str(error))
                    failed = True
                    continue
                run = run_stream(setup.recognizer(), wave)
                tally.add(words, reference_times(setup.model, wave, words), run)
                labels += htk.mlf_entry(clip.audio.stem + clip.part, run.timed_words) if mlf else ()
        if mlf:
            mlf.write_text("".join(f"{line}\n" for line in labels), "utf-8", "backslashreplace")
        figures = tally.figures()
        if form == "jsonl":
            print(json.dumps({"corpus": str(corpus), **figures}), flush=True)
            continue
        print(
            printable(
                f"{corpus}: {tally.clips} clips ({tally.clips_with_words} gave words), "
                f"{tally.rates.words} words, {tally.seconds:.0f} s"
            )
        )
        for key, line in _LINES.items():
            if figures[key] is not None:
                print(f"  {line.format(figures[key])}", flush=True)
    sys.exit(failed)
