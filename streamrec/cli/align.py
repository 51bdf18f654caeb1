from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import click

from ..audio.files import open_audio
from ..audio.pcm import RawFormat
from ..audio.source import Gap
from ..corpus import htk
from ..errors import CorpusError
from ..hybrid.acoustic.pipeline import FeaturePipeline
from ..hybrid.alignment import AlignedWord, align_transcript
from ..hybrid.model import Model
from ..text.transcripts import parse_transcript
from ..text.vocabulary import Vocabulary
from ..util.arrays import Floats
from ..util.textfile import read_text
from .formats import ctm_line
from .options import PATH, dictionary_option, model_option, raw_audio
from .terminal import note, printable, progress

_POOR_FIT = 0.25
_NOTABLE_SECONDS = 1.0

Interval = tuple[float, float, str]


def _with_pauses(intervals: Sequence[Interval], seconds: float, pause: str) -> Iterator[Interval]:
    reached = 0.0
    for start, end, label in intervals:
        if start > reached:
            yield reached, start, pause
        yield start, end, label
        reached = end
    if seconds > reached:
        yield reached, seconds, pause


def _phones(words: Sequence[AlignedWord]) -> list[Interval]:
    return [(phone.start, phone.end, phone.phone) for word in words for phone in word.phones]


def _ctm(name: str, words: Sequence[AlignedWord], seconds: float) -> Iterator[str]:
    return (ctm_line(name, word.start, word.end, word.word, word.fit) for word in words)


def _phone_ctm(name: str, words: Sequence[AlignedWord], seconds: float) -> Iterator[str]:
    return (ctm_line(name, phone.start, phone.end, phone.phone, word.fit) for word in words for phone in word.phones)


def _textgrid(name: str, words: Sequence[AlignedWord], seconds: float) -> Iterator[str]:
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {seconds}")
    yield from ("tiers? <exists>", "size = 2", "item []:")
    tiers = {"words": [(word.start, word.end, word.word) for word in words], "phones": _phones(words)}
    for tier, (title, spoken) in enumerate(tiers.items(), 1):
        intervals = list(_with_pauses(spoken, seconds, ""))
        yield f"    item [{tier}]:"
        for line in (
            'class = "IntervalTier"',
            f'name = "{title}"',
            "xmin = 0",
            f"xmax = {seconds}",
            f"intervals: size = {len(intervals)}",
        ):
            yield f"        {line}"
        for number, (start, end, label) in enumerate(intervals, 1):
            yield f"        intervals [{number}]:"
            for line in (f"xmin = {start}", f"xmax = {end}", 'text = "{}"'.format(label.replace('"', '""'))):
                yield f"            {line}"


def _mlf(name: str, words: Sequence[AlignedWord], seconds: float) -> Iterator[str]:
    """Times are in units of 100 ns, and a word is named beside its first phone."""
    word_at = {word.start: htk.label(word.word) for word in words}
    yield from (htk.MLF_HEADER, htk.quoted(f"*/{Path(name).stem}.lab"))
    for start, end, phone in _with_pauses(_phones(words), seconds, "sil"):
        yield f"{round(start * 1e7)} {round(end * 1e7)} {phone.lower()} {word_at.get(start, '')}".rstrip()
    yield "."


_FORMATS: dict[str, Callable[[str, Sequence[AlignedWord], float], Iterator[str]]] = {
    "ctm": _ctm,
    "phone-ctm": _phone_ctm,
    "textgrid": _textgrid,
    "mlf": _mlf,
}


@click.command()
@click.argument("audio")
@click.argument("transcript", type=PATH, required=False)
@click.option("--text", help="The words themselves, instead of a TRANSCRIPT file.")
@click.option("--format", "form", type=click.Choice(list(_FORMATS), False), default="ctm", show_default=True)
@click.option("--channel", type=click.IntRange(1), metavar="N", help="Only this channel, counted from 1.")
@model_option
@dictionary_option
@raw_audio
def align(
    audio: str,
    transcript: Path | None,
    text: str | None,
    form: str,
    channel: int | None,
    model: str | None,
    dictionary: str | None,
    raw: RawFormat | None,
) -> None:
    """Find when each word and phone of a transcript is said."""
    if (transcript is None) == (text is None):
        raise click.UsageError("Give either a TRANSCRIPT file or --text.")
    text = read_text(transcript, CorpusError) if transcript else text or ""
    loaded, frames = Model.load(model), 0
    vocabulary = Vocabulary(loaded.pronouncer, loaded.lexicon)
    if dictionary:
        vocabulary.read_dictionary(Path(dictionary), for_dictation=False)
    sounds = vocabulary.pronounce_text(parse_transcript(text).words)
    parsed = parse_transcript(text, sounds.__contains__)
    if not parsed.words:
        raise CorpusError("The transcript has no words. Write what is said in the recording.")
    with closing(open_audio(audio, raw, channel)) as source, progress() as report:

        def scores() -> Iterator[Floats]:
            nonlocal frames
            pipeline = FeaturePipeline(
                loaded.network, source.sample_rate, source.channels, suppressor=loaded.suppressor
            )
            for block in source.blocks():
                if not isinstance(block, Gap):
                    frames += len(block)
                    report("Aligning", frames / source.sample_rate / source.seconds if source.seconds else None)
                    yield from (scores.states for scores in pipeline.process(block).blocks)
            yield from (scores.states for scores in pipeline.finish().blocks)

        words, passed_over = align_transcript(loaded, parsed, sounds, scores())
    if not words:
        raise CorpusError("None of the transcript's words was found. Take what is said out of its parentheses.")
    for line in _FORMATS[form](audio, words, max(round(frames / source.sample_rate, 3), words[-1].end)):
        print(printable(line))
    if long := [(start, end) for start, end in passed_over if end - start >= _NOTABLE_SECONDS]:
        start, end = max(long, key=lambda stretch: stretch[1] - stretch[0])
        note(
            f"Passed over {sum(end - start for start, end in long):.0f} s with speech that the transcript leaves out. "
            f"The longest stretch is from {start} to {end} s."
        )
    poor = [word for word in words if word.fit < _POOR_FIT]
    if len(poor) > len(words) / 4:
        note(
            f"{len(poor)} of {len(words)} words fit badly, first {poor[0].word!r} at {poor[0].start} s. "
            "Check the transcript."
        )
