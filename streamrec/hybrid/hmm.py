"""The parts of a model that the HMM search reads."""

from dataclasses import dataclass
from functools import cached_property

from .._kernels.beam import WordLists
from ..text.lexicon.alphabet import Alphabet
from ..text.lexicon.g2p import G2P
from ..text.lexicon.lexicon import Lexicon
from ..util.arrays import Array, Floats
from .manifest import Weights


@dataclass(frozen=True, repr=False, eq=False)
class Hmm:
    phones: int
    tied: Array
    """The tied state of each diphone context."""
    state_bias: Floats
    """Added to the network's log posteriors, it makes them scaled log likelihoods."""
    weights: Weights
    lexicon: Lexicon
    word_lists: WordLists
    g2p: G2P | Alphabet
    """Pronounces the words that the search has spelled out."""

    @property
    def alphabet(self) -> Alphabet | None:
        """For a model whose units are letters."""
        return self.g2p if isinstance(self.g2p, Alphabet) else None

    @cached_property
    def has_pieces(self) -> bool:
        """Whether the search spells out words that the lexicon lacks."""
        return bool(self.lexicon.goes_on.any())
