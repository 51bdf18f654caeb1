"""Whisper's tokens as text."""

import unicodedata
from bisect import bisect
from collections.abc import Iterable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from .weights import TOKENIZER, Weights

if TYPE_CHECKING:
    from tokenizers import Tokenizer

_WITHOUT_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], " ")


@lru_cache(4096)
def _is_said(piece: bytes) -> bool:
    # A piece of a character decodes as the replacement character, which is a symbol.
    kinds = {unicodedata.category(character)[0] for character in piece.decode(errors="replace").strip()}
    return bool(kinds & set("LMNS")) or any(sign in piece for sign in b"%&@#")


class Tokens:
    def __init__(self, weights: Weights, folder: Path) -> None:
        self._pieces, self._starts = weights.tensors["pieces"].tobytes(), weights.tensors["piece_starts"].data
        self._count = weights.spec.tokens
        # Read now, so that a stream goes on when its model is removed.
        self._definition = (folder / TOKENIZER).read_bytes()

    def piece(self, token: int) -> bytes:
        return self._pieces[self._starts[token] : self._starts[token + 1]]

    def find(self, text: str) -> int | None:
        """The token that is just this text. Unlike `encode`, it needs no tokenizer."""
        piece, at = text.encode(), -1
        while (at := self._pieces.find(piece, at + 1)) >= 0:
            if self.piece(token := bisect(self._starts, at) - 1) == piece:
                return token
        return None

    def is_said(self, token: int) -> bool:
        """False for spaces and punctuation."""
        return _is_said(self.piece(token))

    def text(self, tokens: Iterable[int]) -> str:
        return b"".join(map(self.piece, tokens)).decode(errors="ignore").translate(_WITHOUT_CONTROLS)

    def encode(self, text: str) -> list[int]:
        tokens = self._tokenizer.encode(text, add_special_tokens=False).ids
        return [token for token in tokens if token < self._count and self.piece(token)]

    @cached_property
    def _tokenizer(self) -> "Tokenizer":
        from tokenizers import Tokenizer  # It takes 60 MB, and only the user's own words need it.

        return Tokenizer.from_buffer(self._definition)
