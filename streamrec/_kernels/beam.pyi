from collections.abc import Mapping
from typing import TypeVar

from ..text.lexicon.lexicon import Lexicon
from ..text.lm.ngram import PackedNgrams
from ..text.wordgraph import WordGraph
from ..util.arrays import Array, Floats, Ints

_Words = list[tuple[int, int, int, float]]

_Word = TypeVar("_Word")

def spelled(found: _Words, word_type: type[_Word], spellings: Mapping[int, str], lead: int) -> list[_Word]: ...

class WordLists:
    def __init__(self, ngrams: PackedNgrams, lexicon: Lexicon, word_penalty: float, cache_bytes: int = ...) -> None: ...

class SearchGraph:
    def __init__(
        self, word_lists: WordLists, grammar: WordGraph, word_labels: Ints, tied_state: Array, phone_count: int
    ) -> None: ...

class BeamSearch:
    frame: int
    def __init__(
        self,
        graph: SearchGraph,
        state_bias: Floats,
        acoustic_scale: float,
        pause_cost: float,
        beam: float,
        word_beam: float,
        lattice_beam: float,
        max_active: int,
        cache_bytes: int,
    ) -> None: ...
    @property
    def records(self) -> int: ...
    @property
    def hook(self) -> object: ...
    def restart(self, may_continue: bool) -> None: ...
    def advance(self, scores: Floats, entry_costs: Floats | None = None) -> None: ...
    def hypothesis(self) -> tuple[_Words, _Words, list[float], int, int, float]: ...
    def live_margins(self, skipped: int) -> list[float]: ...
    def conclude(
        self, alternatives: int, most_final_cost: float, anywhere: bool
    ) -> tuple[_Words, list[float], list[tuple[float, list[int]]], float, bool]: ...
