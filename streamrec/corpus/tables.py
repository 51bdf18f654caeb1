"""Corpora listed in one table: JSON-lines manifests, Common Voice and LJSpeech."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import CorpusError
from .clip import AudioIndex, Clip, numbered_lines
from .delimited import Row, read_rows

_AUDIO_COLUMNS = ("path", "audio_file", "audio_filepath", "file_name", "wav_filename", "filename", "file", "audio")
_TEXT_COLUMNS = ("sentence", "text", "transcription", "transcript")
_MOST_TITLE_ROWS = 20
_MOST_SECONDS = 1e7
_MANIFEST_FIX = 'Write each line like {"audio_filepath": "a.wav", "text": "hello"}.'


def _records(path: Path) -> Iterator[tuple[str, object]]:
    """Each record with its place, for errors. The file has one on each line, or is one JSON array."""
    lines = [(n, line) for n, line in numbered_lines(path) if not line.lstrip().startswith(("#", "//", "```"))]
    number = lines[0][0] if lines else 0
    try:
        if lines and lines[0][1].lstrip().startswith("["):
            records = json.loads("\n".join(line for _, line in lines), strict=False)
            yield from ((f"{path}, record {count}", record) for count, record in enumerate(records, 1))
            return
        for number, line in lines:
            yield f"{path}, line {number}", json.loads(line.rstrip().removesuffix(","), strict=False)
    except (ValueError, RecursionError) as cause:
        raise CorpusError(f"{path}, line {number}: not JSON. {_MANIFEST_FIX}") from cause


def read_manifest(path: Path) -> Iterator[Clip]:
    for where, record in _records(path):
        row = {_column_name(key): value for key, value in record.items()} if isinstance(record, dict) else {}
        audio, text, speaker = row.get("audio_filepath"), row.get("text"), row.get("speaker")
        if not isinstance(audio, str):
            raise CorpusError(f"{where}: no audio_filepath. {_MANIFEST_FIX}")
        if not isinstance(text, str | None):
            raise CorpusError(f"{where}: text is not a string. {_MANIFEST_FIX}")
        start = _seconds(row, "offset", where)
        length = None if start is None else _seconds(row, "duration", where)
        yield Clip(
            path.parent / audio.strip(),
            text,
            None if speaker is None else str(speaker).strip(),
            str(row.get("style")).strip().lower() == "hyper",
            language if isinstance(language := row.get("language"), str) else None,
            start or 0.0,
            start + length if start is not None and length else None,
            listed_at=where,
        )


def _seconds(row: dict[str, object], key: str, where: str) -> float | None:
    if str(row.get(key)).strip().lower() in ("none", "", "nan"):
        return None
    try:
        if 0 <= (seconds := float(str(row[key]))) < _MOST_SECONDS:
            return seconds
    except ValueError:
        pass
    raise CorpusError(f"{where}: {key} is not a number of seconds. Write it like 1.5, or leave it out.")


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower())


def _header(rows: Sequence[Row]) -> tuple[int, list[str]] | None:
    """The header's row index, since a title may stand above it, and its column names."""
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        names = [_column_name(cell) for cell in row.cells]
        others = [name for name in names if name and name not in _TEXT_COLUMNS]
        # Further down, "text" could be the whole transcript of a clip.
        is_first = all(sum(map(bool, above.cells)) == 1 for above in rows[:index])
        if others and set(names) & set(_TEXT_COLUMNS) and (is_first or set(others) & set(_AUDIO_COLUMNS)):
            return index, names
    return None


def _named_rows(path: Path, rows: Sequence[Row], names: list[str]) -> Iterator[tuple[str, str, str, dict[str, str]]]:
    """Each row's place for errors, its audio, its text, and all its cells by name."""
    audio = next(name for name in (*_AUDIO_COLUMNS, *names) if name and name in names and name not in _TEXT_COLUMNS)
    text = next(name for name in _TEXT_COLUMNS if name in names)
    for line, cells in rows:
        where, row = f"{path}, line {line}", dict(zip(names, cells, strict=False))
        if any(cells[len(names) :]):
            raise CorpusError(f"{where}: there are more cells than the header names. Put the text in quotation marks.")
        if not row.get(audio) or text not in row:
            raise CorpusError(f"{where}: its {audio} or its {text} is missing. Fill it in, or remove the row.")
        if (_column_name(row[audio]), _column_name(row[text])) != (audio, text):  # Joined tables repeat the header.
            yield where, row[audio], row[text], row


def read_common_voice(path: Path) -> Iterator[Clip]:
    """A scripted or a spontaneous release. The latter leaves a clip's text empty until someone transcribes it."""
    if not (rows := read_rows(path)[0]):
        return
    if not (header := _header(rows)):
        raise CorpusError(
            f"{path}, line {rows[0].line}: a Common Voice table needs the columns path and sentence, "
            "or audio_file and transcription. Name them in its first line."
        )
    is_spontaneous, named = "audio_file" in header[1], re.fullmatch(r"ss-corpus-(.+)", path.stem.lower())
    folders = [path.parent / name for name in (("audios", "clips") if is_spontaneous else ("clips", "audios"))]
    folder = next((folder for folder in (*folders, path.parent) if folder.is_dir()), folders[0])
    for where, audio, text, row in _named_rows(path, rows[header[0] + 1 :], header[1]):
        language, speaker = row.get("locale") or (named[1] if named else None), row.get("client_id")
        yield Clip(
            folder / audio, text if text or not is_spontaneous else None, speaker, language=language, listed_at=where
        )


def read_ljspeech(path: Path) -> Iterator[Clip]:
    """Rows of name and text, or name, text and normalized text, or name, speaker and text; or a table with a header."""
    (rows, delimiter), index = read_rows(path), AudioIndex(path.parent)
    if header := _header(rows):
        for where, audio, text, row in _named_rows(path, rows[header[0] + 1 :], header[1]):
            yield Clip(index.find(Path(audio)), text, row.get("speaker", "."), listed_at=where)
        return
    rows = _without_title(rows, index)
    if rows and _column_name(rows[0].cells[0]) in _AUDIO_COLUMNS and not index.has(Path(rows[0].cells[0])):
        raise CorpusError(f"{path}, line {rows[0].line}: the header names no column of text. Call that column text.")
    middles = {cells[1] for _, cells in rows if len(cells) > 2}
    has_speakers = 2 * len(middles) <= len(rows) and all(middle and " " not in middle for middle in middles)
    fewest_cells = min((len(cells) for _, cells in rows), default=0)
    for line, (name, *cells) in rows:
        where = f"{path}, line {line}"
        if not name or not cells:
            raise CorpusError(f"{where}: there is no name or no text. Write each line like name|what is said.")
        if delimiter in ",;" and fewest_cells > 1 and any(cells[fewest_cells - 1 :]):
            raise CorpusError(f"{where}: there are more cells than in other rows. Put the text in quotation marks.")
        speaker = cells.pop(0) if has_speakers and len(cells) > 1 else "."
        yield Clip(index.find(Path(name)), next(filter(None, reversed(cells[:2])), ""), speaker, listed_at=where)


def _without_title(rows: list[Row], index: AudioIndex) -> list[Row]:
    """A title is the rows of one cell at the top that name no recording. An empty first column goes too."""
    while rows and not any(cells[0] for _, cells in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    for count, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if any(cells[1:]) or index.has(Path(cells[0])):
            return rows[count:]
    return rows
