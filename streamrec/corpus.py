"""Lists of recordings with their transcripts: manifests, LibriSpeech folders and Common Voice tables."""

import csv
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .errors import CorpusError
from .textfile import read_text


@dataclass(frozen=True)
class Clip:
    audio: Path
    text: str | None
    """None when nobody transcribed it; empty when it holds no speech."""
    speaker: str | None = None
    is_hyper: bool = False


def read_corpus(path: Path) -> list[Clip]:
    """Read a manifest or Common Voice table, or a folder that holds one or is laid out like LibriSpeech."""
    if path.is_dir():
        listings = [path / name for name in ("manifest.jsonl", "train.tsv", "validated.tsv")]
        path = next((listing for listing in listings if listing.is_file()), path)
    if path.is_dir():
        clips = list(_read_librispeech(path))
    elif path.suffix.lower() == ".tsv":
        clips = list(_read_common_voice(path))
    else:
        clips = list(_read_manifest(path))
    if not clips:
        raise CorpusError(
            f"{path} lists no recordings. Give a JSON-lines manifest, a Common Voice .tsv or a LibriSpeech folder."
        )
    return clips


def _read_manifest(path: Path) -> Iterator[Clip]:
    for number, line in enumerate(read_text(path, CorpusError).split("\n"), 1):
        if not line.strip():
            continue
        fix = 'Write each line like {"audio_filepath": "a.wav", "text": "hello"}.'
        try:
            row = json.loads(line)
        except (ValueError, RecursionError) as cause:
            raise CorpusError(f"{path}, line {number}: not JSON. {fix}") from cause
        row = {key.strip().lower(): value for key, value in row.items()} if isinstance(row, dict) else {}
        audio, text, speaker = row.get("audio_filepath"), row.get("text"), row.get("speaker")
        if not isinstance(audio, str):
            raise CorpusError(f"{path}, line {number}: no audio_filepath. {fix}")
        if not isinstance(text, str | None):
            raise CorpusError(f"{path}, line {number}: text is not a string. {fix}")
        is_hyper = str(row.get("style")).strip().lower() == "hyper"
        yield Clip(path.parent / audio.strip(), text, None if speaker is None else str(speaker), is_hyper)


def _read_common_voice(path: Path) -> Iterator[Clip]:
    lines = [line for line in read_text(path, CorpusError).split("\n") if line.strip()]
    # As published, a quotation mark is part of its sentence. A spreadsheet may have quoted every cell.
    is_quoted = bool(lines) and lines[0].startswith('"')
    rows = csv.reader(lines, delimiter="\t", quoting=csv.QUOTE_MINIMAL if is_quoted else csv.QUOTE_NONE)
    header = [name.strip().lower() for name in next(rows, [])]
    for number, cells in enumerate(rows, 2):
        row = dict(zip(header, cells, strict=False))
        if "path" not in row or "sentence" not in row:
            raise CorpusError(f"{path}, row {number}: a Common Voice table needs the columns path and sentence.")
        yield Clip(path.parent / "clips" / row["path"].strip(), row["sentence"], row.get("client_id"))


def _read_librispeech(folder: Path) -> Iterator[Clip]:
    for listing in sorted(folder.rglob("*.trans.txt")):
        for line in read_text(listing, CorpusError).split("\n"):
            name, _, text = line.strip().partition(" ")
            if name:
                yield Clip(listing.parent / f"{name}.flac", text, name.split("-")[0])
