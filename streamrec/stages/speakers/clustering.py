"""Groups a stream's speech into voices, and groups it again as evidence grows. Scores are log odds, in nats."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...config import MAX_SPEAKERS
from ...util.arrays import Array, Floats
from .space import VoiceSpace, directions

NEW_VOICE_ODDS, SPLIT_ODDS, MERGE_ODDS = -2.0, -4.0, 0.0
"""Below the first, speech is a new voice; below the second, a voice is two; above the third, two are one."""
TOLD_ODDS = 3.0
"""Added to those when the number of voices is given."""
SHORT_SECONDS, SHORT_COST = 2.0, 4.0
"""A laugh or a creaky "okay" is unlike its speaker too, so each second that a new voice has less than this costs."""
SETTLING_SECONDS = 10.0
"""A newcomer grows less likely as a stream's speech outlasts this."""
SPLIT_SECONDS = 2.5
JOINT_COST = 4.0
"""Segments with this cost of a change between them are taken for one voice's."""
_MOST_PIECES = 24


@dataclass(eq=False)
class Voice:
    pieces: Floats
    """The statistics of its phrases. The most alike are pooled, so that their number is bounded."""
    number: str | None = None
    """None unless it has been shown under one."""
    name: str | None = None
    total: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.keep(self.pieces)

    def keep(self, pieces: Floats) -> None:
        self.pieces, self.total = pieces, pieces.sum(axis=0)


def best_path(scores: Floats, change_costs: Sequence[float]) -> list[int]:
    """Viterbi: a column for each row of scores. Each row has a cost for leaving the column of the row before."""
    best, paths = [0.0] * scores.shape[1], [list[int]() for _ in range(scores.shape[1])]
    for row, cost in zip(scores.tolist(), change_costs, strict=True):
        sources = [max(range(len(best)), key=lambda m: best[m] - cost * (m != n)) for n in range(len(best))]
        best = [best[m] - cost * (m != n) + row[n] for n, m in enumerate(sources)]
        paths = [[*paths[m], n] for n, m in enumerate(sources)]
    return paths[best.index(max(best))]


def halves(space: VoiceSpace, pieces: Floats, lean: float = 0.0) -> Array | None:
    """If the pieces are of two voices, a flag for those of the one that says less."""
    seconds = pieces[:, -1]
    if len(pieces) < 2 or seconds.sum() < 2 * SPLIT_SECONDS:
        return None
    vectors = directions(pieces)
    weights = np.sqrt(np.minimum(seconds, 3))
    centred = (vectors - np.average(vectors, axis=0, weights=seconds)) * weights[:, None]
    side = np.linalg.eigh(centred @ centred.T)[1][:, -1] > 0  # Along the principal component.
    for _ in range(2):
        side = space.log_odds(pieces, np.array([~side, side], np.float32) @ pieces).argmax(axis=1) > 0
    side = side if seconds @ side < seconds @ ~side else ~side
    is_two = seconds @ side >= SPLIT_SECONDS and space.pair(side @ pieces, ~side @ pieces) < SPLIT_ODDS + lean
    return side if is_two else None


class Voices:
    def __init__(self, space: VoiceSpace, count: int | None, prints: Floats) -> None:
        """`count` is how many there are, if that is known. `prints` has the statistics of voices that may come."""
        self._space, self._count, self._prints = space, count, prints
        self._lean = TOLD_ODDS if count else 0.0
        self.all: list[Voice] = []
        self.merged: list[tuple[Voice, Voice]] = []
        """Each voice that is no more, and the one that took it. The reader empties this."""
        self.has_too_many = False

    def assign(self, segments: Floats, change_costs: Sequence[float], may_add: bool = True) -> list[Voice]:
        """The voice of each segment of an utterance, maybe one that is new. Nothing changes."""
        voices = self.all + (self._newcomers(segments, change_costs, self._count or MAX_SPEAKERS) if may_add else [])
        return self._path(voices, segments, change_costs)

    def learn(self, segments: Floats, change_costs: Sequence[float]) -> None:
        voices = self.all + self._newcomers(segments, change_costs, (self._count or MAX_SPEAKERS) + 1)
        path = self._path(voices, segments, change_costs)
        starts = [n for n, cost in enumerate(change_costs) if not n or cost < JOINT_COST or path[n] is not path[n - 1]]
        for start, piece in zip(starts, np.add.reduceat(segments, starts), strict=True):
            voice = path[start]
            if voice not in self.all:
                self.all.append(voice)
                voice.keep(segments[:0])
            voice.keep(self._pooled(np.vstack([voice.pieces, piece])))
        self._move_pieces()
        for voice in dict.fromkeys(path):
            if (side := halves(self._space, voice.pieces, self._lean)) is not None:
                self.all.append(Voice(voice.pieces[side]))
                voice.keep(voice.pieces[~side])
        self._merge()

    def _path(self, voices: list[Voice], segments: Floats, change_costs: Sequence[float]) -> list[Voice]:
        scores = self._space.log_odds(segments, _totals(voices))
        return [voices[n] for n in best_path(scores, change_costs)]

    def _newcomers(self, segments: Floats, change_costs: Sequence[float], most: int) -> list[Voice]:
        new, heard = list[Voice](), sum(voice.total[-1] for voice in self.all)
        doubt = 0.0 if self._count else np.log1p(heard / SETTLING_SECONDS)
        for run in sorted(self._strange_runs(segments, change_costs), key=lambda run: -run[-1]):
            voices = self.all + new
            odds = self._space.log_odds(run[None], _totals(voices))[0] if voices else np.array([-np.inf])
            cost = doubt / 2 + (1 + doubt) * SHORT_COST * max(SHORT_SECONDS - run[-1], 0)
            is_new = odds.max() + cost < NEW_VOICE_ODDS + self._lean
            if len(self._prints) and odds.max() < 0:  # A known voice needs less speech.
                is_new |= self._space.log_odds(run[None], self._prints, are_prints=True).max() > -NEW_VOICE_ODDS
            if is_new and len(voices) < most:
                new.append(Voice(run[None]))
            elif (nearest := voices[odds.argmax()]) in new:
                nearest.keep(np.vstack([nearest.pieces, run]))
        return new

    def _strange_runs(self, segments: Floats, change_costs: Sequence[float]) -> list[Floats]:
        """The statistics of each stretch of one voice that is none of those so far."""
        scores = self._space.log_odds(segments, _totals(self.all)) if self.all else segments[:, :0]
        path, runs = best_path(np.c_[np.zeros(len(segments)), scores], change_costs), list[Floats]()
        for n in (n for n, column in enumerate(path) if not column):
            if n and not path[n - 1] and self._space.pair(runs[-1], segments[n]) + change_costs[n] > 0:
                runs[-1] = runs[-1] + segments[n]
            else:
                runs.append(segments[n])
        return runs

    def _pooled(self, pieces: Floats) -> Floats:
        while len(pieces) > _MOST_PIECES:
            # Ward's criterion: the two whose pooling loses least.
            vectors = directions(pieces)
            losses = (1 - vectors @ vectors.T) / (1 / pieces[:, -1:] + 1 / pieces[:, -1])
            np.fill_diagonal(losses, np.inf)
            pair = list(divmod(int(losses.argmin()), len(pieces)))
            pieces = np.vstack([np.delete(pieces, pair, axis=0), pieces[pair].sum(axis=0)])
        return pieces

    def _move_pieces(self) -> None:
        """One step of k-means, for what was assigned while little was known."""
        if len(self.all) < 2:
            return
        pieces = np.vstack([voice.pieces for voice in self.all])
        homes = self._space.log_odds(pieces, _totals(self.all)).argmax(axis=1)
        if len(set(homes.tolist())) == len(self.all):
            for n, voice in enumerate(self.all):
                voice.keep(self._pooled(pieces[homes == n]))

    def _merge(self) -> None:
        while len(self.all) > 1:
            odds = self._space.log_odds(totals := _totals(self.all), totals)
            named = np.array([voice.name is not None for voice in self.all])
            odds[np.outer(named, named)] = -1e9
            np.fill_diagonal(odds, -np.inf)
            is_over = len(self.all) > (self._count or MAX_SPEAKERS)
            if odds.max() <= MERGE_ODDS + self._lean and not is_over:
                return
            if odds.max() <= MERGE_ODDS and not self._count:
                self.has_too_many = True
                del self.all[MAX_SPEAKERS:]
                return
            older, newer = (self.all[n] for n in sorted(divmod(int(odds.argmax()), len(odds))))
            self.all.remove(newer)
            older.keep(self._pooled(np.vstack([older.pieces, newer.pieces])))
            self.merged.append((newer, older))


def _totals(voices: Sequence[Voice]) -> Floats:
    return np.array([voice.total for voice in voices])
