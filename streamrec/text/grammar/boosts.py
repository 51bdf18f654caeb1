"""A stream's added words and boosted phrases, as a subgraph for a grammar's stretches of dictation."""

import math
from weakref import WeakKeyDictionary

from ..vocabulary import Vocabulary
from ..wordgraph import GraphBuilder
from .calls import Subgraph
from .jsgf import Place, Word

_BUILT: WeakKeyDictionary[Vocabulary, tuple[int, Subgraph | None]] = WeakKeyDictionary()
_FURTHER_WORD_COST = 0.5


def boosted_phrases(vocabulary: Vocabulary) -> Subgraph | None:
    """The phrases cost what they do in dictation. The result is cached until the vocabulary changes."""
    if (built := _BUILT.get(vocabulary)) is None or built[0] != vocabulary.revision:
        phrases, graph, words = vocabulary.own_phrases(), GraphBuilder(), dict[str, Word]()
        graph.final_costs[end := graph.new_state()] = 0.0
        for phrase, (text, cost) in phrases.items():
            state, cost = 0, cost + math.log(len(phrases)) / 3
            for count, (word, written) in enumerate(zip(phrase, text.split(), strict=True), 1):
                words.setdefault(word, Word(written, Place("The stream's own words", 1, 1)))
                graph.add_arc(state, word, state := end if count == len(phrase) else graph.new_state(), cost)
                cost = _FURTHER_WORD_COST
        built = _BUILT[vocabulary] = vocabulary.revision, Subgraph(graph, words) if phrases else None
    return built[1]
