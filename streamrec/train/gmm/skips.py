"""Finds the letters that may be skipped. Any other lasts 40 ms, which a silent letter takes from its neighbours."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ...hybrid.acoustic.context import context_phones
from ...hybrid.search.transcript import transcript_graph
from ...text.lexicon.alphabet import SHORTEST_WITH_SKIP, Skip, skip_contexts
from ..data.speech import Sentence
from ..data.units import Letters
from .hmm import Hmm, Utterance

_LEAST_SEEN, _LEAST_SHARE = 12, 0.35


def _observed(sentence: Sentence, utterance: Utterance, units: Letters, hmm: Hmm) -> Iterator[tuple[Skip, bool]]:
    """Aligns with any one letter of each word optional. Yields each letter's contexts, and whether it was skipped."""
    full = [units.pronounce(word, sentence.language)[0] for word in sentence.words]
    variants = [
        list(dict.fromkeys([said, *(said[:n] + said[n + 1 :] for n in range(len(said)))]))
        if len(said) >= SHORTEST_WITH_SKIP
        else [said]
        for said in full
    ]
    free = replace(utterance, graph=transcript_graph(variants, len(units.names)))
    hmm.align_one(free)
    if free.path is None:
        return
    own, _, half, _ = (part[free.contexts] for part in context_phones(len(units.names)))
    opens, owner = (np.diff(free.path, prepend=-1) != 0) & (half == 1), free.graph.word[free.path]
    for position, (word, said) in enumerate(zip(sentence.words, full, strict=True)):
        heard, letters = tuple(own[opens & (owner == position)].tolist()), units.alphabet.spell(word)
        skipped = next((n for n in range(len(said)) if said[:n] + said[n + 1 :] == heard), None)
        for place in range(len(said) * (len(said) >= SHORTEST_WITH_SKIP)):
            yield from ((context, place == skipped) for context in skip_contexts(letters, place))


def find_skips(speech: Sequence[tuple[Sentence, Utterance]], units: Letters, hmm: Hmm, pool: Executor) -> list[Skip]:
    """The contexts in which the HMMs often do better without the letter."""
    counts = Counter[tuple[Skip, bool]]()
    for observed in pool.map(lambda pair: list(_observed(pair[0], pair[1], units, hmm)), speech):
        counts.update(observed)
    seen = {context: counts[context, False] + counts[context, True] for context, _ in counts}
    return sorted(c for c, times in seen.items() if times >= _LEAST_SEEN and counts[c, True] >= _LEAST_SHARE * times)
