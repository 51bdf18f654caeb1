"""What OpenAI's `model`, `language`, `prompt` and `keywords` mean for a stream."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from ....engine.setup import Setup
from ....errors import ConfigError, GrammarError
from ....protocol import messages
from ....text.languages import chinese_script, language_tags
from ....text.lm.ngram import UNKNOWN
from ....text.writing import UNDETERMINED, base_language
from ....whisper.cache import is_installed
from ....whisper.quality import WHISPERS
from ..host import Link

MAX_TERMS = 500
_LIST_ITEM_WORDS = 3

Name = Annotated[str, Meta(max_length=200)]


def model_names(setup: Setup) -> list[str]:
    """The default is first."""
    return [*setup.models, "basic", *(quality for quality, source in WHISPERS.items() if is_installed(source))]


class Hints(msgspec.Struct, frozen=True, omit_defaults=True):
    model: Name | None = None
    language: Name | None = None
    languages: Annotated[list[Name], Meta(max_length=200)] | None = None
    prompt: Annotated[str, Meta(max_length=20_000)] | None = None
    keywords: Annotated[list[Name], Meta(max_length=MAX_TERMS)] | None = None

    def settings(self, setup: Setup) -> dict[str, Any]:
        """Fields of `open`."""
        name = (self.model or "").lower()
        quality = name if name == "basic" or name in WHISPERS else None
        tags = language_tags(",".join(self.languages or [self.language or ""]))
        codes = list(dict.fromkeys(map(base_language, tags)))
        known = {key: set(map(base_language, model.manifest.languages)) for key, model in setup.models.items()}
        first = next(iter(known))
        if name not in known:
            name = first if quality else next((key for key in known if known[key].intersection(codes)), first)
        kept = dict.fromkeys(tag if chinese_script(tag) else base_language(tag) for tag in tags)
        language = "auto" if "auto" in codes else ",".join(kept) or None
        if (quality or setup.choosing(name).quality) == "basic" and (
            codes == ["auto"] or known[name].intersection([UNDETERMINED, *codes])
        ):
            language = codes[0] if len(codes) == 1 and codes[0] in known[name] else None
        return {"model": name, "quality": quality, "language": language, "prompt": self.prompt or None}

    def terms(self, setup: Setup) -> list[str]:
        """The phrases to boost. Whisper reads only the end of a prompt, and the built-in model none of it."""
        return list(dict.fromkeys([*(self.keywords or ()), *_terms_of(self.prompt or "", setup)]))[:MAX_TERMS]


def _terms_of(prompt: str, setup: Setup) -> Iterator[str]:
    """Each item of a list. Of prose, only names and unknown words: boosting common ones would cause errors."""
    word = r"\w(?:[\w'\u2019.+&-]*[\w+])?"
    items = [re.findall(word, item) for item in re.split(r"[,;\n]", prompt.rpartition(":")[2])]
    if is_list := all(len(item) <= _LIST_ITEM_WORDS for item in items):
        yield from (" ".join(item) for item in items if item)
    for sentence in re.split(r"[.!?:]\s|\n", prompt.rpartition(":")[0] if is_list else prompt):
        tokens = re.findall(rf"{word}|[,;]", sentence)
        marked = [(token, _is_term(token, index == 0, setup)) for index, token in enumerate(tokens)]
        for is_term, run in itertools.groupby(marked, lambda pair: pair[1]):
            if is_term:
                yield " ".join(token for token, _ in run)


def _is_term(word: str, begins_sentence: bool, setup: Setup) -> bool:
    if len(word) < 2 or not word[0].isalpha() or word.startswith(("I'", "I\u2019")):
        return False
    return any(map(str.isupper, word[begins_sentence:])) or setup.model.lexicon.number(word.lower()) == UNKNOWN


async def open_stream(link: Link, **fields: Any) -> None:
    """Several languages are a hint. If Whisper lacks one of them, it chooses among all."""
    try:
        await link.open(**fields)
    except ConfigError:
        if "," not in (fields["language"] or ""):
            raise
        await link.open(**fields | {"language": "auto"})


async def boost(link: Link, terms: list[str], weight: float = 1.0) -> None:
    for term in terms:
        with suppress(GrammarError):  # A hint that cannot be pronounced must not spoil the request.
            await link.request(messages.Boost, term, weight)
