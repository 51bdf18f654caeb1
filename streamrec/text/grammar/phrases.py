"""Reads phrase lists, and refuses other formats that would be misread as one."""

import re
from pathlib import PurePath

from ...errors import GrammarError
from ..readings import LONE_SYMBOLS
from ..spoken import written_words
from .jsgf import Place

_USE_JSGF = "Write it as JSGF, like `public <light> = turn (on | off) [the] light;`, or list one plain phrase a line."
_OTHER_FORMATS = {
    "a binary file": ((".fst", ".bin"), r"\x00"),
    "XML": ((".xml", ".grxml"), r"\A\s*<(?:\?xml|grammar\s)"),
    "a BNF grammar": ((".abnf", ".gbnf", ".ebnf", ".bnf"), r"^[ \t]*(?:#ABNF|\S+[ \t]*::=)"),
    "an n-gram model, which `streamrec lm --arpa` takes": ((".arpa", ".lm"), r"^\\data\\"),
    "a dictionary, which --dictionary takes": ((".dict", ".dic"), r"\A;;;"),
    "JSON": ((".json",), r'\A\s*[\[{]\s*["{]'),
    "YAML with no `intents:` at its top": ((), r"^[ \t]*(?:- )?(?:intents|sentences|lists|slots|nlu):[ \t]*(?:\[|$)"),
    "a file of sentence templates": ((".ini", ".intent"), None),
}
_TEMPLATE_SYNTAX = re.compile(r"\||\[[^\[\]]+\]|\{[^{}]+\}|<[^\W\d][^<>]*>(?![\w&])|\$[^\W\d]\w+|/1e-?\d+/")
_UNKNOWN_WORD = re.compile(r"\[unk\]|</?(?:s|unk)>", re.IGNORECASE)


def read_phrases(text: str, source: str) -> list[str]:
    """One phrase for each line; a comment gives an empty one. Raises GrammarError for any other kind of text."""
    for kind, (suffixes, pattern) in _OTHER_FORMATS.items():
        if PurePath(source).suffix.lower() in suffixes or (pattern and re.search(pattern, text, re.I | re.MULTILINE)):
            raise GrammarError(f"{source} is {kind}, and cannot be read as a grammar. {_USE_JSGF}")
    lines = ["" if line.lstrip().startswith("#") else line for line in _UNKNOWN_WORD.sub(" ", text).split("\n")]
    for number, line in enumerate(lines, 1):
        if found := _TEMPLATE_SYNTAX.search(line):
            raise Place(source, number, found.start() + 1).error(
                f"{found[0][:30]!r} is template syntax, which a list of phrases does not have. {_USE_JSGF}"
            )
    return lines


def wordings(phrase: str) -> list[list[str]]:
    """A lone symbol like * is a bullet at the start, is said at the end, and may or may not be said in between."""
    words = written_words(_UNKNOWN_WORD.sub(" ", phrase), lone_symbols=True)
    if LONE_SYMBOLS.keys().isdisjoint(words[:-1]):
        return [words]
    words = words[words[0] in LONE_SYMBOLS :]
    return [words, [word for word in words[:-1] if word not in LONE_SYMBOLS] + words[-1:]]
