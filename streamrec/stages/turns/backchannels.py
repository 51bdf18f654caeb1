"""What a listener says to show that they are listening."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_HUMS = r"m+|h+m+|m+h+m*|u+m+|u+h+m*|huh|ah+|aha|oh+|mm?hmm?"
_ASSENT = {
    "en": "okay|ok|kay|k|yeah|yep|yup|right|alright|all right|all|sure|i see|got it",
    "de": "okay|ok|ja|genau|gut|ach so|klar",
    "es": "okay|ok|vale|ya|aj\xe1|claro",
    "fr": "okay|ok|ouais|d'accord",
    "nl": "okay|ok|ok\xe9|ja",
}


def is_backchannel(words: Sequence[str], language: str | None, is_answer_expected: bool) -> bool:
    """Where an answer is expected, "okay" may be it, and only a hum is none."""
    known = _HUMS if is_answer_expected else f"{_HUMS}|{_ASSENT.get(language or 'en', 'okay|ok')}"
    return 0 < len(words) <= 4 and bool(re.fullmatch(f"(?:(?:{known}) )+", " ".join(words).replace("-", " ") + " "))


@dataclass
class Overlap:
    """Speech over a prompt. It is a backchannel until it has a word that is none."""

    start: float
    is_announced: bool = False

    def is_due(self, now: float) -> bool:
        """Early enough that the verdict, one chunk later at most, comes within 0.6 s."""
        return now - self.start >= 0.42

    def is_urgent(self, now: float) -> bool:
        """A noise never gives words, so they are not asked for after every chunk for long."""
        return not self.is_announced and self.is_due(now) and now - self.start < 0.75
