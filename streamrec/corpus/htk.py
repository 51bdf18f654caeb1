"""HTK's strings and master label files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath

from ..errors import CorpusError
from ..util.textfile import read_text

NOT_WORDS = frozenset("!null !enter !exit !sil !sent_start !sent_end sent-start sent-end <s> </s> sil sp".split())
MLF_HEADER = "#!MLF!#"

_FIELD = re.compile(r'(?:"(?:[^"\\]|\\.)*+"|\\.|\S)++')
_ESCAPE = re.compile(rb'\\([0-3][0-7]{2})|\\(.)|"')
_SCORE = re.compile(r"-?[0-9]+\.[0-9]*(e[-+]?[0-9]+)?|-[0-9]+", re.IGNORECASE)


def split_fields(line: str) -> list[str]:
    """The fields, without quotes and escapes. HTK writes each byte beyond ASCII in octal."""

    def plain(field: str) -> str:
        data = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if m[1] else m[2] or b"", field.encode())
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode("latin-1")

    return [plain(field) for field in _FIELD.findall(line)]


def quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(r"\s", " ", text)) + '"'


def label(word: str) -> str:
    """HTK takes a bare label that begins with a digit for a score, and one with a leading apostrophe for a quote."""
    return word if word.isalpha() else quoted(word)


def mlf_entry(name: str, words: Sequence[tuple[str, float, float]]) -> Iterator[str]:
    """Times are in units of 100 ns."""
    yield quoted(f"*/{name}.rec")
    yield from (f"{round(start * 1e7)} {round(end * 1e7)} {label(word)}" for word, start, end in words)
    yield "."


def read_mlf(path: Path) -> dict[PureWindowsPath, str]:
    """Each file pattern's text: its first alternative, and the word level if there is also a phone level."""
    entries: dict[PureWindowsPath, list[list[str]]] = {}
    rows: list[list[str]] | None = None
    for number, line in enumerate(read_text(path, CorpusError).split("\n"), 1):
        fields = split_fields(line)
        if not fields or fields[0].upper() == MLF_HEADER:
            continue
        if rows is None:
            if len(fields) > 1 or "." not in fields[0]:
                raise CorpusError(
                    f'{path}, line {number}: expected a file\'s name. Begin each entry like "*/a.lab", '
                    "list its words, and end it with a full stop on a line of its own."
                )
            rows = entries[PureWindowsPath(fields[0])] = []
        elif fields == ["."]:
            rows = None
        elif fields == ["///"]:
            rows = []
        else:
            times = next(n for n, field in enumerate([*fields[: min(2, len(fields) - 1)], ""]) if not field.isdigit())
            rows.append([fields[times], *(field for field in fields[times + 1 :] if not _SCORE.fullmatch(field))])
    texts = {}
    for pattern, rows in entries.items():
        level = max(map(len, rows), default=0)
        texts[pattern] = " ".join(row[-1] for row in rows if len(row) == level and row[-1].lower() not in NOT_WORDS)
    return texts
