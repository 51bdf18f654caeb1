"""Transcripts as people write them: with speaker labels, time stamps and notes, or as subtitles."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from .nonspeech import blank_nonspeech
from .readings import LONE_SYMBOLS
from .spoken import written_words

_TIME = r"[0-9]{1,2}(?::[0-5][0-9]){1,2}(?:[.,][0-9]+)?"
_NAME = r"[^\W\d_][\w.'\u2019-]*(?: [#]?\w[\w.'\u2019-]*){0,3}"
_NEVER_SAID = re.compile(
    rf"""\A\s*WEBVTT\b.*(?:\n.+)* | ^(?:NOTE|STYLE)\b(?=(?:.*\n){{1,20}}.*-->).*(?:\n.+)*
    | ^(?:\S+[ \t]*\n)?[ \t]*{_TIME}[ \t]*-->.*
    | \[[^\[\]]{{0,300}}\] | \{{[^{{}}\n]{{0,100}}\}} | <[/a-zA-Z0-9][^<>\n]{{0,100}}(?<!\s)>
    | \({_TIME}\) | \b[0-9]{{2}}:[0-5][0-9]:[0-5][0-9](?:[.,][0-9]+)?\b | ^[ \t]*[0-9]{{1,2}}:[0-5][0-9][ \t]*$""",
    re.VERBOSE | re.MULTILINE,
)
# A label begins a line or a sentence and ends in a colon. Some services write a name and a time on a line instead.
_LABEL = re.compile(
    rf"(?:^[ \t>*_-]*(?:{_TIME}[ \t]+)?|(?<=[.!?\"\u201d])(?<!\b[DM]r\.)(?<!\bMs\.)(?<!\bMrs\.)[ \t]+(?=[A-Z]))"
    rf"(?P<name>{_NAME})[ \t*_]*(?:\([^()\n]*\) ?)?:(?![0-9/])[*_]*"
    rf"|^(?P<timed>{_NAME})(?:  +|\t){_TIME}[ \t]*$",
    re.MULTILINE,
)
_APOSTROPHE = re.compile("&(?:apos|rsquo|#0?39|#x27|#8217);")
_SPEAKER = re.compile(r"(?:speaker|spk|interviewe[er]|participant|respondent)[ _#]*\w{0,2}", re.IGNORECASE)
_MAY_BE_SAID = re.compile(rf"(\([^()]{{0,300}}\)|^[ \t]*{_TIME}\b)", re.MULTILINE)
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|\n")


@dataclass
class Transcript:
    words: list[str] = field(default_factory=list)
    """As they were written."""
    optional: dict[int, int] = field(default_factory=dict)
    """From the start of each run of words that may not have been said, to the position after it."""
    sentence_starts: set[int] = field(default_factory=set)


def parse_transcript(text: str, is_sayable: Callable[[str], bool] = bool) -> Transcript:
    """Drops what is surely not said. Text in parentheses and doubtful labels become optional, for the aligner."""
    text = _without_labels(_NEVER_SAID.sub(" ", blank_nonspeech(_APOSTROPHE.sub("'", text))))
    transcript = Transcript()
    for number, part in enumerate(_MAY_BE_SAID.split(text)):
        start = len(transcript.words)
        for count, sentence in enumerate(_SENTENCE_END.split(part)):
            if count:
                transcript.sentence_starts.add(len(transcript.words))
            transcript.words += [] if sentence.strip() in LONE_SYMBOLS else filter(is_sayable, written_words(sentence))
        if number % 2 and len(transcript.words) > start:
            transcript.optional[start] = len(transcript.words)
    return transcript


def _without_labels(text: str) -> str:
    uses = Counter(match["name"] for match in _LABEL.finditer(text))
    has_lower_case = not text.isupper()

    def replacement(match: re.Match[str]) -> str:
        name = match["name"]
        if not name or _SPEAKER.fullmatch(name):
            return "\n"
        if " " in name and not all(word[0].isupper() or word[-1].isdigit() for word in name.split()):
            return match[0]
        return "\n" if uses[name] > 1 or (name.isupper() and has_lower_case) else f"\n({name})"

    return _LABEL.sub(replacement, text)
