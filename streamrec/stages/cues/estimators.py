"""Duchnowski's estimates of P(the four bands' labels | phone), and the table of MAP decisions that each gives."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._kernels.integrator import keep_likelier
from ...config import Estimator
from ...frontend.bands import BAND_COUNT
from ...util.arrays import Array, Bytes, Floats
from ...util.stored import StoredArrays, check

MOST_PHONES = 64
"""A table has a cell for each combination of four labels."""

_BANDS = tuple(range(BAND_COUNT))
_FITTING_PASSES = 4
# The thesis's table 6.3: the weight of an estimate, by how often its combination of labels was seen.
_DIRECT_WEIGHTS = [10, 20, 50, 100], [0, 0.1, 0.3, 0.7, 1]
_PAIR_WEIGHTS = [20, 50, 200, 500], [0, 0.2, 0.5, 0.9, 1]


@dataclass(frozen=True)
class Counts(StoredArrays):
    """How many frames had each true phone with each combination of labels. Nearly all cells are empty and left out."""

    cells: Array
    frames: Array

    TYPES = ("uint32", "uint32")

    @classmethod
    def of(cls, truth: Array, labels: Bytes, phones: int) -> "Counts":
        cells = np.ravel_multi_index((truth, *labels.T), (phones,) * (BAND_COUNT + 1))
        return cls(*(array.astype(np.uint32) for array in np.unique(cells, return_counts=True)))

    def validate(self) -> None:
        check(len(self.cells) == len(self.frames) > 0, "its lengths")


class Tables:
    """Marginals of the counts over any of the bands. A band that is summed over keeps an axis of length one."""

    def __init__(self, counts: Counts, phones: int) -> None:
        self.phones, self.frames = phones, counts.frames.astype(np.float64)
        self.truth, *self.labels = np.unravel_index(counts.cells, (phones,) * (BAND_COUNT + 1))

    def margin(self, bands: tuple[int, ...], phone: int | None = None) -> Floats:
        shape = [self.phones if band in bands else 1 for band in _BANDS]
        own = slice(None) if phone is None else self.truth == phone
        cells = np.ravel_multi_index([self.labels[band][own] for band in bands], [self.phones] * len(bands))
        return np.bincount(cells, self.frames[own], self.phones ** len(bands)).astype(np.float32).reshape(shape)

    def chances(self, bands: tuple[int, ...], phone: int, added: float = 0.5) -> Floats:
        counts = self.margin(bands, phone) + np.float32(added)
        shares: Floats = counts / max(counts.sum(), np.float32(1e-9))
        return shares

    def independent(self, phone: int) -> Floats:
        one, two, three, four = (self.chances((band,), phone) for band in _BANDS)
        return (one * two) * (three * four)

    def log_confusion(self, decisions: Array) -> Floats:
        """Log P(decision | phone) as decisions by phones, given the decision for each cell of the counts."""
        counts = np.bincount(decisions.astype(int) * self.phones + self.truth, self.frames, self.phones**2)
        table = counts.reshape(self.phones, self.phones) + 0.5
        return np.asarray(np.log(table / table.sum(axis=0)), np.float32)


def _independence(tables: Tables) -> Iterator[Floats]:
    return map(tables.independent, range(tables.phones))


def _log_linear(order: int, tables: Tables) -> Iterator[Floats]:
    """Iterative proportional fitting to the sums that keep `order` bands."""
    for phone in range(tables.phones):
        targets = {bands: tables.chances(bands, phone) for bands in itertools.combinations(_BANDS, order)}
        estimate = np.ones((tables.phones,) * BAND_COUNT, np.float32)
        for bands, target in [*targets.items()] * _FITTING_PASSES:
            estimate *= target / np.einsum(f"abcd->{''.join('abcd'[n] for n in bands)}", estimate).reshape(target.shape)
        yield estimate


def _pseudo_bayes(tables: Tables) -> Iterator[Floats]:
    for phone in range(tables.phones):
        counts, smooth = tables.margin(_BANDS, phone), tables.independent(phone)
        total, squares = float(counts.sum()), float(np.vdot(counts, counts))
        apart = (
            squares - 2 * (total - 1) * np.vdot(counts, smooth) + total * (total - 1) * np.vdot(smooth, smooth) - total
        )
        pseudo_count = max(total**2 - squares, 1) / max(float(apart), 1e-6)
        yield np.asarray((counts + pseudo_count * smooth) / (total + pseudo_count), np.float32)


def _occurrence_weighted(tables: Tables) -> Iterator[Floats]:
    def weights(seen: Floats, limits: list[int], values: list[float]) -> Floats:
        return np.array(values, np.float32)[np.searchsorted(limits, seen)]

    direct = weights(tables.margin(_BANDS), *_DIRECT_WEIGHTS)
    pairs = (1 - direct) * weights(np.minimum(tables.margin((0, 1)), tables.margin((2, 3))), *_PAIR_WEIGHTS)
    singles = 1 - direct - pairs
    for phone in range(tables.phones):
        paired = tables.chances((0, 1), phone, 0) * tables.chances((2, 3), phone, 0)
        yield direct * tables.chances(_BANDS, phone, 0) + pairs * paired + singles * tables.independent(phone)


_ESTIMATES: dict[Estimator, Callable[[Tables], Iterator[Floats]]] = {
    "independence": _independence,
    "log-linear-1": partial(_log_linear, 3),
    "log-linear-2": partial(_log_linear, 2),
    "pseudo-bayes": _pseudo_bayes,
    "occurrence-weighted": _occurrence_weighted,
}


def _likeliest(estimates: Iterator[Floats], log_prior: Floats) -> Bytes:
    for phone, estimate in enumerate(estimates):
        if phone == 0:
            best, table = np.zeros(estimate.size, np.float32), np.zeros(estimate.shape, np.uint8)
        keep_likelier(best, table.ravel(), estimate.ravel(), np.exp(log_prior[phone]), phone)
    return table


def _two_at_a_time(tables: Tables, log_prior: Floats) -> Bytes:
    """The two low and the two high bands each choose a phone, and those two choices are then combined."""
    phones = range(tables.phones)
    low, high = (
        _likeliest((tables.chances(pair, phone, 0.01) for phone in phones), log_prior) for pair in ((0, 1), (2, 3))
    )
    first, second, third, fourth = tables.labels
    joint = np.full((tables.phones,) * 3, 0.01, np.float32)
    np.add.at(joint, (tables.truth, low[first, second, 0, 0], high[0, 0, third, fourth]), tables.frames)
    return _likeliest((counts / counts.sum() for counts in joint), log_prior)[low, high]


@dataclass(frozen=True)
class DecisionTable:
    decisions: Bytes
    """The phone for each combination of four labels."""
    log_confusion: Floats


def decision_table(counts: Counts, estimator: Estimator, log_prior: Floats) -> DecisionTable:
    tables = Tables(counts, len(log_prior))
    if estimator == "two-at-a-time":
        decisions = _two_at_a_time(tables, log_prior)
    else:
        decisions = _likeliest(_ESTIMATES[estimator](tables), log_prior)
    return DecisionTable(np.ascontiguousarray(decisions), tables.log_confusion(decisions[tuple(tables.labels)]))


def band_evidence(counts: Counts, phones: int) -> tuple[Floats, Floats]:
    """For the discounted vote: log P(label | phone) / P(label) by band, label and phone, and its mean in speech."""
    tables = Tables(counts, phones)
    chances = np.exp([tables.log_confusion(labels) for labels in tables.labels])
    speech = np.bincount(tables.truth, tables.frames, phones) + 1.0
    speech[0] = 0
    speech /= speech.sum()
    evidence = np.log(chances / (chances @ speech)[:, :, None])
    return evidence.astype(np.float32), ((chances * evidence).sum(axis=1) @ speech).clip(0.01).astype(np.float32)
