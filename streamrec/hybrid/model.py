"""A model directory, loaded once and shared by any number of streams."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any, TypeVar, cast

import msgspec

from .._kernels.beam import WordLists
from ..text.lexicon.alphabet import Alphabet
from ..text.lexicon.g2p import G2P
from ..text.lexicon.lexicon import Lexicon
from ..text.lexicon.pronouncer import EnglishPronouncer, Pronouncer
from ..text.lm.ngram import PackedNgrams
from ..text.writing import Writing, base_language, writing_of
from ..util.arrays import Floats
from ..util.stored import damaged
from .acoustic.context import context_shape
from .acoustic.network import Network
from .acoustic.recurrent import RecurrentNetwork
from .acoustic.suppressor import load_suppressor
from .hmm import Hmm
from .manifest import Manifest, States

ENGLISH = Path(__file__).parent.parent / "models" / "english"

Part = TypeVar("Part")


def _load_words(folder: Path, phones: int) -> tuple[Lexicon, PackedNgrams]:
    lexicon, ngrams = Lexicon.load(folder / "lexicon"), PackedNgrams.load(folder / "ngrams")
    if lexicon.phones.max() >= phones:
        raise damaged(folder, "its parts disagree about the phones")
    if ngrams.words != len(lexicon):
        raise damaged(folder, "its n-grams do not match its lexicon")
    return lexicon, ngrams


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    path: Path
    manifest: Manifest
    states: States
    network: Network
    lexicon: Lexicon
    ngrams: PackedNgrams
    g2p: G2P | Alphabet
    suppressor: RecurrentNetwork | None

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None) -> "Model":
        """The English model, or the one in a directory. Raises ModelError."""
        folder = ENGLISH if path is None else Path(path)
        manifest, states = Manifest.load(folder), States.load(folder / "states")
        g2p = (Alphabet if manifest.units == "letters" else G2P).load(folder / "spelling")
        phones = len(manifest.phones)
        if len(states.tied) != prod(context_shape(phones)) or g2p.last_unit >= phones:
            raise damaged(folder, "its parts disagree about the phones")
        lexicon, ngrams = _load_words(folder, phones)
        network = Network(
            folder / "network.onnx", len(states.log_prior), phones, manifest.delay_frames, ancestors=manifest.ancestors
        )
        return cls(folder, manifest, states, network, lexicon, ngrams, g2p, load_suppressor(folder))

    @property
    def _is_custom(self) -> bool:
        return self.path != ENGLISH

    def _pinned(self, language: str | None) -> "Model":
        """A multilingual model restricted to this language; otherwise the model itself. Raises ModelError."""
        languages, code = self.manifest.languages, base_language(language or "")
        if len(languages) == 1 or code not in languages or "," in (language or ""):
            return self
        if code not in self._by_language:
            lexicon, ngrams, own = self.lexicon, self.ngrams, self.path / "ngrams" / code
            if own.is_dir():  # Not in an older model, nor after `streamrec lm`.
                lexicon, ngrams = _load_words(own, len(self.manifest.phones))
            g2p = self.g2p.pinned(languages.index(code)) if isinstance(self.g2p, Alphabet) else self.g2p
            manifest = msgspec.structs.replace(self.manifest, languages=(code,))
            self._by_language[code] = replace(self, manifest=manifest, lexicon=lexicon, ngrams=ngrams, g2p=g2p)
        return self._by_language[code]

    @cached_property
    def _by_language(self) -> dict[str, "Model"]:
        return {}

    @cached_property
    def state_bias(self) -> Floats:
        """Added to the network's log posteriors, it makes them scaled log likelihoods."""
        return -self.manifest.weights.prior_scale * self.states.log_prior

    @cached_property
    def hmm(self) -> Hmm:
        weights = self.manifest.weights
        word_lists = WordLists(self.ngrams, self.lexicon, weights.word_penalty)
        phones = len(self.manifest.phones)
        return Hmm(phones, self.states.tied, self.state_bias, weights, self.lexicon, word_lists, self.g2p)

    def part(self, load: Callable[["Model"], Part]) -> Part:
        """`load(self)`, cached, so that a stage shares its own files among all streams."""
        if load not in self._parts:
            self._parts[load] = load(self)
        return cast(Part, self._parts[load])

    @cached_property
    def _parts(self) -> dict[Callable[["Model"], Any], Any]:
        return {}

    @cached_property
    def pronouncer(self) -> Pronouncer:
        kind = EnglishPronouncer if self.manifest.units == "cmudict" else Pronouncer
        return kind(self.manifest.phones, self.lexicon, self.g2p, self.writing)

    @cached_property
    def writing(self) -> Writing:
        return writing_of(self.manifest.languages)
