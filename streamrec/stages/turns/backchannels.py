"""What a listener says to show that they are listening."""

import re
from collections.abc import Sequence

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
