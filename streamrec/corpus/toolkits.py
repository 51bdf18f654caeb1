"""Kaldi's data directories, and HTK's lists with their master label files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ..audio.files import AUDIO_SUFFIXES
from ..errors import CorpusError
from .clip import AudioIndex, Clip, child, numbered_lines, resolve
from .htk import read_mlf, split_fields
from .pipes import Piped, UnsupportedCommandError, follow


class _Entry(NamedTuple):
    value: str
    where: str


def _keyed(path: Path | None) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    for number, line in numbered_lines(path) if path else ():
        key, value = [*line.split(maxsplit=1), ""][:2]
        entry = _Entry(value.strip(), f"{path}, line {number}")
        if entries.setdefault(key, entry).value != entry.value:
            raise CorpusError(f"{entry.where}: {key[:60]} is listed twice. Remove or rename one.")
    return entries


def _kaldi_audio(entry: _Entry) -> Piped:
    try:
        return follow(entry.value) if entry.value.endswith("|") else Piped(entry.value)
    except UnsupportedCommandError as cause:
        raise CorpusError(
            f"{entry.where}: commands are never run, and `{str(cause)[:80]}` cannot be done without running it. "
            "Save the command's output as a file, and list that."
        ) from cause


def _segment(entry: _Entry, recordings: dict[str, Piped]) -> Piped:
    try:
        recording, start, end, *channel = entry.value.split()
        audio = replace(recordings.get(recording) or Piped(recording))
        audio.cut(float(start), None if float(end) < 0 else max(float(end), float(start) + 1e-6))
        audio.channel = audio.channel or (int(channel[0]) + 1 if channel and channel[0].isdigit() else None)
    except ValueError as cause:
        raise CorpusError(f"{entry.where}: this is not a segment. Write it like u1 rec1 0.5 3.2.") from cause
    return audio


def read_kaldi(listing: Path) -> Iterator[Clip]:
    texts, speakers, segments = (_keyed(child(listing.parent, name)) for name in ("text", "utt2spk", "segments"))
    entries = _keyed(listing)
    recordings = {name: _kaldi_audio(entry) for name, entry in entries.items()}
    for name in dict.fromkeys([*texts, *(segments or entries)]):
        audio = _segment(segments[name], recordings) if name in segments else recordings.get(name) or Piped(name)
        text, speaker = (table[name].value if name in table else None for table in (texts, speakers))
        yield Clip(
            resolve(listing, audio.file),
            text,
            speaker,
            start=audio.start,
            end=audio.end,
            channel=audio.channel,
            speed=audio.speed,
            listed_at=(segments.get(name) or entries.get(name) or texts[name]).where,
        )


def _partner(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with this suffix and the same stem, or else the only one with this suffix."""
    others = [file for file in path.parent.iterdir() if file.suffix.lower() == suffix]
    named = [file for file in others if file.stem.lower() == path.stem.lower()] or others
    return named[0] if len(named) == 1 else None


def read_htk(path: Path) -> Iterator[Clip]:
    """From a list, its files. From an MLF, its entries, whose audio is in the list or anywhere in the folder."""
    is_list = path.suffix.lower() == ".scp"
    lines = [line for _, line in numbered_lines(path)] if is_list else []
    labels = _partner(path, ".mlf") if is_list else path
    if labels is None:
        raise CorpusError(f"{path} has no transcripts. Put them in {path.with_suffix('.mlf')}, or in Kaldi's `text`.")
    texts, index = read_mlf(labels), AudioIndex(path.parent)
    listing = path if is_list else _partner(path, ".scp")
    if listing and not is_list:
        lines = [line for _, line in numbered_lines(listing)]
    listed = [_listed(listing, line, index) for line in lines if listing]
    if is_list:
        by_name = {(pattern.parent.name, pattern.stem.lower()): text for pattern, text in texts.items()}
        by_stem = {stem: text for (_, stem), text in by_name.items()}
        for file in listed:
            yield Clip(file, by_name.get((file.parent.name, file.stem.lower()), by_stem.get(file.stem.lower())))
        return
    known = {file.stem.lower(): file for file in listed}
    for pattern, text in texts.items():
        name = Path(pattern.parent.name.strip("*"), pattern.stem)
        is_ambiguous = len(known) < len(listed)
        yield Clip(index.find(name) if is_ambiguous else known.get(pattern.stem.lower()) or index.find(name), text)


def _listed(listing: Path, line: str, index: AudioIndex) -> Path:
    """A line names audio, features made from it, or both."""
    for written in (line.strip(), split_fields(line)[0]):
        if (file := resolve(listing, written)).suffix.lower() in AUDIO_SUFFIXES and file.is_file():
            return file
    name = PureWindowsPath(line.split()[0].strip('"'))
    return index.find(Path(name.parent.name, name.stem))
