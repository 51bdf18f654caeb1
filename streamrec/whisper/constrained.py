"""Beam search over Whisper's tokens that is held to a grammar."""

import heapq
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..contracts.family import Candidate, Searched
from ..contracts.utterance import DecodedWord, spread
from ..text.grammar.speller import Parse, Prefix, Speller, letters
from ..text.written import is_unspaced, spoken_form
from ..util.arrays import Array
from .forced import ForcedScorer
from .model import Whisper
from .search import Beam, Path, search
from .spec import FRAME_SECONDS
from .spellings import SHORT_FORMS
from .timing import token_frames
from .window import TokenNode
from .words import certainty

_NARROW, _WIDE = Beam(3, 5.0), Beam(12, 12.0)
_RIVAL_MARGIN = 5.0
"""In nats. A sentence that is further behind the best hardly lowers its confidence."""
_FORM_MARGIN = 4.0
_SKIP_COST, _SPARE_LETTERS = 0.5, 3
"""For each letter that a sentence is shorter than free decoding. Whisper pays little for ending early."""
_NEAR_FREE = 2.0
"""In nats. If the narrow search comes so near to free decoding, a wider one would find nothing better."""
_HOPELESS, _HOPELESS_A_TOKEN = 9.0, 0.6
"""In nats below free decoding."""
_MOST_TRIED, _MOST_NUMERALS, _MOST_DICTATED, _MOST_MARKS = 150, 12, 2, 2
_UNLIKELY = np.float16(-15).view(np.uint16)
_LONG_FORMS = {f" {short}".encode(): word.encode() for word, short in SHORT_FORMS.items() if short.isalpha()}


@lru_cache(4)
def first_letters(whisper: Whisper) -> Array:
    """Of each token's spelling, and 0 for punctuation."""
    firsts = np.ones(len(whisper.suppression), np.uint8)
    for token in np.flatnonzero(whisper.suppression == 0).tolist():
        if piece := whisper.tokens.piece(token):
            firsts[token] = (letters(piece) or b"\0")[0]
    return firsts


class _Path(NamedTuple):
    log_probability: float
    nodes: tuple[TokenNode, ...]
    """The one that expected each token, and then the last token's own."""
    prefix: Prefix
    has_slot: bool = False
    marks: int = 0
    """How many of its last tokens are punctuation."""

    @property
    def score(self) -> float:
        return self.log_probability - self.prefix.cost


_Step = tuple[_Path, int]
"""A path that has all of a token but its node."""
_Ended = dict[tuple[str, ...], Candidate]


class GrammarSearcher(ForcedScorer):
    @cached_property
    def _ranked(self) -> dict[TokenNode, tuple[Array, Array]]:
        return {}

    @cached_property
    def _free(self) -> Path:
        return self.whisper.run(search(self, self._root, Beam(1, 0.0), is_final=True))[0]

    def search(self, grammar: Speller, count: int) -> Searched:
        start, free, tokens = grammar.start(), self._free, self.whisper.tokens
        # As with the grammar's sentences, its forms with other capitals and punctuation count too.
        said = (index for index, token in enumerate(free.tokens) if tokens.is_said(token))
        log_probability = sum(math.log(certainty(tokens, free, index)) for index in said)
        found = self._search(start, _NARROW, _RIVAL_MARGIN, -math.inf)
        best = found[0].log_probability - found[0].cost if found else -math.inf
        if count > 1:
            found = self._search(start, Beam(max(_WIDE.width, 2 * count), 2 * _WIDE.margin), 2 * _WIDE.margin, best)
        elif not found or found[0].log_probability < log_probability - _NEAR_FREE:
            found = self._search(start, _WIDE, _RIVAL_MARGIN, best) or found
        prefix: Prefix | None = start
        for token in free.tokens:
            prefix = prefix and prefix.step(tokens.piece(token))
        return Searched(found, tokens.text(free.tokens).strip(), log_probability, bool(prefix))

    def _search(self, start: Prefix, beam: Beam, reach: float, best: float) -> list[Candidate]:
        """The sentences within `reach` of the best one, whose score is at least `best`."""
        count, ended = len(self._free.tokens), list[tuple[_Path, Parse]]()
        length = sum(len(letters(self.whisper.tokens.piece(token))) for token in self._free.tokens) - _SPARE_LETTERS
        hopeless = self._free.log_probability - _HOPELESS - _HOPELESS_A_TOKEN * min(count, 15) - reach + _RIVAL_MARGIN
        alive, reached = [_Path(0.0, (self._root,), start)], dict[Prefix, float]()
        for _ in range(min(2 * count + 12, self.whisper.spec.positions - 1 - self._root.position)):
            for path in alive:
                ending = path.log_probability + float(self._next[path.nodes[-1].number][self.whisper.end_of_text])
                ending -= _SKIP_COST * max(length - path.prefix.length, 0)
                ended += [(path._replace(log_probability=ending), parse) for parse in path.prefix.parses]
                best = max([best, *(ending - parse.cost for parse in path.prefix.parses)])
            # A free slot fits any speech, so its paths would crowd out the others.
            steps, floor = list[_Step](), max(hopeless, best - reach)
            for has_slot, own in (False, beam), (True, Beam(beam.width // 2 + 1, beam.margin / 2)):
                options = [self._spelled([path for path in alive if path.has_slot == has_slot], floor, own.margin)]
                options += [self._dictated(path) for path in alive if has_slot]
                steps += _pruned(_undominated(heapq.merge(*options, key=_loss), reached), own, floor, best - reach)
            if not steps:
                break
            self.whisper.run(self.extend(list(dict.fromkeys((p.nodes[-1], token) for p, token in steps))))
            alive = [path._replace(nodes=(*path.nodes, path.nodes[-1].children[token])) for path, token in steps]
        floor = best - reach
        return self._candidates(
            (path, parse)
            for path, parse in ended
            if path.log_probability - parse.cost >= floor and path.log_probability >= hopeless
        )

    def _spelled(self, paths: Sequence[_Path], floor: float, margin: float) -> Iterator[_Step]:
        """The tokens that the grammar's own words allow after these paths, the likeliest first."""
        firsts, options, numerals = first_letters(self.whisper), list[tuple[float, int, int]](), 0
        for number, path in enumerate(paths):
            (tokens, chances), allowed = self._likely(path.nodes[-1]), np.zeros(256, bool)
            allowed[path.prefix.first_letters], allowed[0] = True, path.marks < _MOST_MARKS
            chances = chances + path.log_probability
            kept = np.flatnonzero(allowed[firsts[tokens]] & (chances >= floor))[:_MOST_TRIED]
            options += zip(chances[kept].tolist(), itertools.repeat(number), tokens[kept].tolist())
        for chance, number, token in sorted(options, reverse=True):
            if chance < floor:
                return
            path, piece = paths[number], self.whisper.tokens.piece(token)
            if not piece or (path.prefix.is_in_slot and firsts[token] and not self._starts_word(path, piece)):
                continue
            if piece[-1:].isdigit() and (numerals := numerals + 1) > _MOST_NUMERALS:  # Each is costly to spell out.
                continue
            after = path.prefix.step(piece)
            if after is None and (word := _LONG_FORMS.get(piece.lower())):
                after = path.prefix.step_as((word, word.removesuffix(b"s")), path.prefix.length + len(letters(piece)))
            if after:
                floor, marks = max(floor, chance - after.cost - margin), 0 if firsts[token] else path.marks + 1
                yield _Path(chance, path.nodes, after, path.has_slot, marks), token

    def _likely(self, node: TokenNode) -> tuple[Array, Array]:
        """The tokens that may follow, the likeliest first, and their log probabilities."""
        if node not in self._ranked:
            # The bits of negative half floats order them, and are far quicker to compare.
            order = self._next[node.number].view(np.uint16)
            tokens = np.flatnonzero(order < _UNLIKELY)
            tokens = tokens[np.argsort(order[tokens], kind="stable")]
            self._ranked[node] = tokens, self._next[node.number][tokens].astype(np.float32)
        return self._ranked[node]

    def _dictated(self, path: _Path) -> Iterator[_Step]:
        for token, log_probability, _ in path.nodes[-1].candidates[:_MOST_DICTATED]:
            piece = self.whisper.tokens.piece(token)
            if after := path.prefix.dictate(piece, self._starts_word(path, piece)):
                yield _Path(path.log_probability + log_probability, path.nodes, after, True), token

    def _starts_word(self, path: _Path, piece: bytes) -> bool:
        if is_unspaced(self.language):
            return not b"\x80" <= piece[:1] < b"\xc0"
        return piece[:1].isspace() or path.marks > 0 or len(path.nodes) == 1

    def _candidates(self, ended: Iterable[tuple[_Path, Parse]]) -> list[Candidate]:
        """The written forms of one sentence add up."""
        found: _Ended = {}
        for path, parse in sorted(ended, key=lambda each: each[1].cost - each[0].log_probability):
            tokens = [node.token for node in path.nodes[1:]]
            words = list(self._words(tokens, path.nodes, parse))
            if (other := found.get(key := tuple(word.word for word in words))) is not None:
                both = float(np.logaddexp(other.log_probability, path.log_probability))
                found[key] = other._replace(log_probability=both)
            elif words:
                text = self.whisper.tokens.text(tokens).strip()
                found[key] = Candidate(words, text, path.log_probability, parse.cost, parse.is_open)
        return sorted(found.values(), key=lambda each: each.cost - each.log_probability)

    def _words(self, tokens: Sequence[int], nodes: Sequence[TokenNode], parse: Parse) -> Iterator[DecodedWord]:
        pieces = list(map(self.whisper.tokens.piece, tokens))
        ends = list(itertools.accumulate(len(letters(piece)) for piece in pieces))
        frames = token_frames([node.attention for node in nodes], 0, self.audio_frames)
        onsets, start = [onset * FRAME_SECONDS for onset, _ in frames], 0
        # Several words may end in one token, as those of a numeral do.
        for last, group in itertools.groupby(parse.words, lambda word: bisect_left(ends, word.end)):
            own, first = list(group), min(bisect_right(ends, start), last)
            words: Sequence[tuple[str, str | None]]
            if own[0].word is None:
                parts = b"".join(pieces[first : last + 1]).decode(errors="ignore").split()
                said = [(spoken_form(part, self.language), part) for part in parts]
                words = [(word, "" if n else part) for each, part in said for n, word in enumerate(each)]
            else:
                words = [(word.word or "", None) for word in own]
            chances = (self._next[nodes[n].number][tokens[n]] for n in range(first, last + 1))
            chance, start = math.exp(float(sum(chances))), own[-1].end
            timed = spread([word for word, _ in words], "", onsets[first], onsets[last + 1]) if words else ()
            yield from (w._replace(confidence=chance, written=text) for w, (_, text) in zip(timed, words, strict=True))


def _loss(step: _Step) -> float:
    return -step[0].log_probability


def _undominated(options: Iterable[_Step], reached: dict[Prefix, float]) -> Iterator[_Step]:
    """Without those whose letters a much likelier path has spelled before, in any number of tokens."""
    for path, token in options:
        best = reached[path.prefix] = max(reached.get(path.prefix, -math.inf), path.log_probability)
        if path.log_probability >= best - _FORM_MARGIN:
            yield path, token


def _pruned(options: Iterable[_Step], beam: Beam, floor: float, least_score: float) -> list[_Step]:
    """`options` are the likeliest first. Those that have spelled the same are merged into the first."""
    kept: dict[tuple[Prefix, int], _Step] = {}
    for path, token in itertools.islice(options, 3 * beam.width):
        if path.log_probability < (floor := max(floor, path.score - beam.margin)):
            break
        if (key := (path.prefix, path.marks)) in kept:
            first, token = kept[key]
            path = first._replace(log_probability=float(np.logaddexp(first.log_probability, path.log_probability)))
        kept[key] = path, token
    ranked = sorted(kept.values(), key=lambda step: -step[0].score)[: beam.width]
    return [step for step in ranked if step[0].score >= max(least_score, ranked[0][0].score - beam.margin)]
