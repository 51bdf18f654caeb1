"""The HMM beam search over one utterance. Times are frames of 20 ms, and costs are nats of the language model."""

import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._kernels.beam import BeamSearch, SearchGraph, spelled
from ...text.lexicon.lexicon import GOES_ON, Lexicon, Pronunciation, unpack_pronunciations
from ...text.wordgraph import WordGraph
from ...util.arrays import Floats
from ..acoustic.network import silence_scores
from ..hmm import Hmm

_CACHE_BYTES = 2_000_000
"""The search graph that a stream has grown is dropped between utterances once it is larger."""
_MOST_SPELLINGS = 500
_WORD_BEAM_SHARE = 0.65
"""The share of the beam for paths that end a word, since they lack the next word's cost."""
_GRAMMAR_WORD_BEAM_SHARE = 0.8
_DICTATION_LATTICE_BEAM = 8.0
_MOST_COST_OF_PAUSING = 2.0
# Padding frames around the audio, in which a word that is cut off may begin or end, at a cost.
_OPENING_FRAMES, _CLOSING_FRAMES = 3, 5
_CLOSING_SCORE = -14.0
_GRAMMAR_OPENING_SCORE = -6.0
"""Only for grammars: at so low a cost, dictation would insert whole short words there."""


class PathWord(NamedTuple):
    word: str
    start: int
    end: int
    acoustic_cost: float
    """How much worse the word's states score than the best state of each frame."""


class BestPath(NamedTuple):
    """The best path so far."""

    words: list[PathWord]
    coming: list[PathWord]
    """The word whose last sound it is going into, if there is one. Showing that saves half a phone's delay."""
    agreement: list[float]
    """For each word and the coming one, the share of the search's probability that agrees up to it."""
    settled: int
    """How many leading words every live path has."""
    trailing_silence: int
    final_cost: float
    """How much worse than this path is the best one that could end here."""


@dataclass(frozen=True)
class SearchResult:
    words: list[PathWord]
    margins: list[float]
    """For each word, how much worse the best path is that has something else there."""
    sentences: list[tuple[float, list[str]]]
    """Distinct word sequences, each after its cost above the first."""
    acoustic_cost: float
    """Of the whole path, with its pauses."""
    complete: bool
    """False when the grammar does not allow the sentence to end here."""
    confidence: float | None = None
    """Set by a processor that has judged the sentence under a grammar itself."""
    quality: str = "basic"


class _Word(NamedTuple):
    spelling: str
    pieces: slice
    """Which of the search's entries it is made of. A word that the lexicon lacks is spelled out from several."""


class _Spellings(dict[int, str]):
    """By the search's numbers: the lexicon's words, then the graph's own."""

    def __init__(self, lexicon: Lexicon, graph: WordGraph) -> None:
        self._lexicon, self._graph, self._known = lexicon, graph, len(lexicon)

    def __missing__(self, number: int) -> str:
        spelling = self._lexicon[number] if number < self._known else self._graph.words[number - self._known]
        self[number] = spelling = unicodedata.normalize("NFC", spelling)
        return spelling


class Search:
    def __init__(
        self,
        hmm: Hmm,
        graph: WordGraph,
        beam: float,
        max_active: int,
        wide_lattice: bool = False,
        is_grammar: bool = False,
    ) -> None:
        self._hmm, self._graph = hmm, graph
        self._opening_score = _GRAMMAR_OPENING_SCORE if is_grammar else _CLOSING_SCORE
        weights = hmm.weights
        self._search = BeamSearch(
            SearchGraph(hmm.word_lists, graph, graph.labels(hmm.lexicon), hmm.tied, hmm.phones),
            hmm.state_bias,
            weights.acoustic_scale,
            weights.pause_cost,
            beam,
            beam * (_GRAMMAR_WORD_BEAM_SHARE if is_grammar else _WORD_BEAM_SHARE),
            beam if wide_lattice else _DICTATION_LATTICE_BEAM,
            max_active,
            _CACHE_BYTES,
        )
        self.hook = self._search.hook
        self._opening_frames = self._coming = 0
        self._pronunciations: dict[str, list[Pronunciation]] = {}
        self._shown: list[_Word] = []
        self._spellings = _Spellings(hmm.lexicon, graph)

    def restart(self, may_continue: bool = False, at_start: bool = True) -> None:
        """Begin an utterance, `at_start` of the audio or later. With `may_continue`, it can go on with the last."""
        self._search.restart(may_continue)
        if len(self._spellings) > _MOST_SPELLINGS:
            self._spellings.clear()
            self._pronunciations.clear()
        self._opening_frames = _OPENING_FRAMES * at_start
        if at_start:
            self.advance(silence_scores(_OPENING_FRAMES, len(self._hmm.state_bias), self._opening_score))

    def advance(self, scores: Floats, entry_costs: Floats | None = None) -> None:
        self._search.advance(scores, entry_costs)

    def best_path(self) -> BestPath:
        ended, coming, agreement, settled, trailing_silence, final_cost = self._search.hypothesis()
        if not self._hmm.has_pieces:
            self._coming = len(coming)
            whole_words, next_words = (
                spelled(each, PathWord, self._spellings, self._opening_frames) for each in (ended, coming)
            )
            return BestPath(whole_words, next_words, agreement, settled, trailing_silence, final_cost)
        words = self._shown = self._words([piece[0] for piece in ended + coming], is_over=False)
        settled, whole = (bisect_right(words, end, key=lambda word: word.pieces.stop) for end in (settled, len(ended)))
        agreement = [agreement[word.pieces.stop - 1] for word in words]
        timed = self._timed(words, ended + coming)
        return BestPath(timed[:whole], timed[whole:], agreement, settled, trailing_silence, final_cost)

    def live_margins(self, skipped: int) -> list[float]:
        """Like a result's margins, for the words of the last best path after the first `skipped`.

        A coming word has none yet.
        """
        if not self._hmm.has_pieces:
            return [*self._search.live_margins(skipped), *[0.0] * self._coming]
        first = self._shown[skipped - 1].pieces.stop if skipped else 0
        margins = [0.0] * first + self._search.live_margins(first) + [0.0]
        return [min(margins[word.pieces]) for word in self._shown[skipped:]]

    def conclude(self, sentences: int, in_pause: bool) -> SearchResult:
        """End while the audio goes on: in a pause, or else after the last whole word."""
        return self._result(sentences, _MOST_COST_OF_PAUSING, anywhere=not in_pause)

    def finish(self, sentences: int) -> SearchResult:
        """End with the audio."""
        self.advance(silence_scores(_CLOSING_FRAMES, len(self._hmm.state_bias), _CLOSING_SCORE))
        return self._result(sentences, float("inf"), anywhere=False)

    def _result(self, count: int, most_final_cost: float, anywhere: bool) -> SearchResult:
        pieces, margins, found, cost, complete = self._search.conclude(count, most_final_cost, anywhere)
        sentences: dict[tuple[str, ...], float] = {}
        if not self._hmm.has_pieces:
            for delta, numbers in found:
                sentences.setdefault(tuple(map(self._spellings.__getitem__, numbers)), delta)
            listed = [(delta, list(sentence)) for sentence, delta in sentences.items()]
            whole = spelled(pieces, PathWord, self._spellings, self._opening_frames)
            return SearchResult(whole, margins, listed, cost, complete)
        for delta, numbers in found:
            sentences.setdefault(tuple(word.spelling for word in self._words(numbers, is_over=True)), delta)
        words = self._words([number for number, *_ in pieces], is_over=True)
        listed = [(delta, list(sentence)) for sentence, delta in sentences.items()]
        return SearchResult(self._timed(words, pieces), [min(margins[w.pieces]) for w in words], listed, cost, complete)

    def _words(self, numbers: Sequence[int], is_over: bool) -> list[_Word]:
        """A word that is still being spelled is left out, unless the utterance is over."""
        words, first, begun = list[_Word](), 0, ""
        for end, spelling in enumerate(map(self._spellings.__getitem__, numbers), 1):
            begun += spelling.strip(GOES_ON)
            if not spelling.endswith(GOES_ON) or (is_over and end == len(numbers)):
                words.append(_Word(unicodedata.normalize("NFC", begun), slice(first, end)))
                first, begun = end, ""
        return words

    def _timed(self, words: Sequence[_Word], pieces: list[tuple[int, int, int, float]]) -> list[PathWord]:
        lead, spans = self._opening_frames, ((word.spelling, pieces[word.pieces]) for word in words)
        return [
            PathWord(spelling, max(own[0][1] - lead, 0), max(own[-1][2] - lead, 0), sum(piece[3] for piece in own))
            for spelling, own in spans
        ]

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """The pronunciations of a word that the search has given."""
        if word not in self._pronunciations:
            self._pronunciations[word] = self._look_up(word)
        return self._pronunciations[word]

    def _look_up(self, word: str) -> list[Pronunciation]:
        if (own := self._graph.numbers.get(word)) is not None:
            return unpack_pronunciations(self._graph.phones, self._graph.first_phone, own)
        if self._hmm.alphabet:
            return self._hmm.alphabet.pronounce(word)
        listed = self._hmm.lexicon.pronunciations(self._hmm.lexicon.number(word))
        return listed or (self._hmm.g2p.pronounce(word) if self._hmm.has_pieces else [])
