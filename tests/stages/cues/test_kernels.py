"""The kernels and estimators of the label path against plain references."""

import itertools

import numpy as np
import pytest

from streamrec._kernels.discrete import quantize, state_scores
from streamrec._kernels.integrator import VoteKernel, look_up
from streamrec._kernels.phone_loop import PhoneLoopKernel
from streamrec._kernels.recurrent import RecurrentKernel, stored_sizes
from streamrec.stages.cues.estimators import Counts, band_evidence, decision_table

PHONES = 4


def test_quantizing_and_scoring():
    random = np.random.default_rng(0)
    vectors, books, emission = (random.standard_normal(shape, "f") for shape in ((50, 3, 4), (3, 4, 9), (3, 9, 6)))
    codes = quantize(vectors, books)
    assert np.array_equal(codes, ((vectors[..., None] - books) ** 2).sum(axis=2).argmin(axis=2))
    assert state_scores(codes, emission) == pytest.approx(emission[np.arange(3), codes].sum(axis=1), abs=1e-5)


def test_the_recurrent_network():
    random, sizes = np.random.default_rng(0), [7, 10, 2, 5]
    levels, scales, biases = stored_sizes(*sizes)
    stored = (
        random.integers(-127, 128, levels, "i1"),
        random.random(scales, "f") / 99,
        random.standard_normal(biases, "f"),
    )
    layers, rest = [], stored
    for rows, columns in (7, 10), (20, 40), (20, 40), (10, 5):
        (level, scale, bias), rest = zip(*map(np.split, rest, [[rows * columns], [rows], [columns]]), strict=True)
        layers.append((level.reshape(rows, columns) * scale[:, None], bias))
    steps, hidden, cells, expected = random.standard_normal((9, 7), "f"), np.zeros((2, 10)), np.zeros((2, 10)), []
    for step in steps:
        below = (step @ layers[0][0] + layers[0][1]).clip(0)
        for n, (weight, bias) in enumerate(layers[1:3]):
            gates = (np.r_[below, hidden[n]] @ weight + bias).reshape(4, 10)
            take, keep, _, give = 1 / (1 + np.exp(-gates))
            cells[n] = keep * cells[n] + take * np.tanh(gates[2])
            below = hidden[n] = give * np.tanh(cells[n])
        logits = below @ layers[3][0] + layers[3][1]
        expected.append(logits - np.log(np.exp(logits).sum()))
    assert RecurrentKernel(sizes, *stored, True).process(steps) == pytest.approx(np.array(expected), abs=1e-4)


@pytest.mark.parametrize("lag", [0, 3, 31])
def test_the_phone_loop_labels_each_frame_by_the_best_path_some_frames_later(lag):
    random, states = np.random.default_rng(lag), 3 * PHONES
    stay, entry = random.uniform(0.2, 0.8, states), np.log(random.dirichlet(np.ones(PHONES), PHONES))
    scores, moves = random.normal(0, 2, (70, states)).astype("f"), np.full((states, states), -np.inf)
    for state in range(states):
        moves[state, state] = np.log(stay[state])
        following = slice(0, None, 3) if state % 3 == 2 else state + 1
        moves[state, following] = np.log(1 - stay[state]) + (entry[state // 3] if state % 3 == 2 else 0)
    best, paths, winners = np.where(np.arange(states) == 2, 0, -np.inf), [[]] * states, []
    for row in scores:
        arriving = best[:, None] + moves
        best, paths = (
            arriving.max(axis=0) + row,
            [[*paths[old], new // 3] for new, old in enumerate(arriving.argmax(0))],
        )
        winners.append(paths[best.argmax()])
    loop = PhoneLoopKernel(np.log(stay).astype("f"), entry.astype("f"), lag, 1e3, 0)
    early, late = loop.process(scores[:40])[0], loop.process(scores[40:], last=True)[0]
    assert len(early) == 40 - lag
    assert [*early, *late] == [winners[min(frame + lag, 69)][frame] for frame in range(70)]


def noisy_labels(frames):
    """Bands 1 and 2 often make the same mistake, which the independence assumption cannot know."""
    random = np.random.default_rng(0)
    truth = random.integers(PHONES, size=frames)
    labels = np.where(random.random((frames, 4)) < 0.45, truth[:, None], random.integers(PHONES, size=(frames, 4)))
    labels[:, 1] = np.where(random.random(frames) < 0.8, labels[:, 0], labels[:, 1])
    return truth, labels.astype(np.uint8)


def plain_estimate(estimator, counts):
    """P(labels | phone) as phones by four labels, straight from the thesis's equations."""

    def kept(table, bands):
        return table.sum(axis=tuple(band + 1 for band in range(4) if band not in bands), keepdims=True)

    def chance(bands, added=0.0):
        return (kept(counts, bands) + added) / kept(kept(counts, bands) + added, ())

    total, singles = kept(counts, ()), chance([0], 0.5) * chance([1], 0.5) * chance([2], 0.5) * chance([3], 0.5)
    if estimator == "pseudo-bayes":
        squares = kept(counts**2, ())
        apart = (
            squares - 2 * (total - 1) * kept(counts * singles, ()) + total * (total - 1) * kept(singles**2, ()) - total
        )
        return (counts + (total**2 - squares) / apart * singles) / (total + (total**2 - squares) / apart)
    if estimator == "occurrence-weighted":
        seen, pairs = counts.sum(axis=0), np.minimum(kept(counts, [0, 1]).sum(axis=0), kept(counts, [2, 3]).sum(axis=0))
        alpha = np.select([seen > 100, seen > 50, seen > 20, seen > 10], [1, 0.7, 0.3, 0.1])
        beta = np.select([pairs > 500, pairs > 200, pairs > 50, pairs > 20], [1, 0.9, 0.5, 0.2])
        return alpha * counts / total + (1 - alpha) * (beta * chance([0, 1]) * chance([2, 3]) + (1 - beta) * singles)
    if estimator.startswith("log-linear"):
        fitted = np.ones(counts.shape)
        for bands in [*itertools.combinations(range(4), 4 - int(estimator[-1]))] * 50:
            fitted *= chance(bands, 0.5) / kept(fitted, bands)
        return fitted
    if estimator == "two-at-a-time":
        low, high = chance([0, 1]).argmax(axis=0), chance([2, 3]).argmax(axis=0)
        pair = low * PHONES + high
        return np.array([np.bincount(pair.ravel(), own.ravel(), PHONES**2)[pair] for own in counts / total])
    return singles


@pytest.mark.parametrize(
    "estimator",
    ["independence", "two-at-a-time", "log-linear-1", "log-linear-2", "pseudo-bayes", "occurrence-weighted"],
)
def test_each_estimator_decides_as_its_equations_do(estimator):
    truth, labels = noisy_labels(6000)
    counts = np.zeros((PHONES,) * 5)
    np.add.at(counts, (truth, *labels.T), 1)
    table = decision_table(Counts.of(truth, labels, PHONES), estimator, np.zeros(PHONES, "f")).decisions
    estimate = plain_estimate(estimator, counts)
    assert np.take_along_axis(estimate, table[None], 0)[0] == pytest.approx(estimate.max(axis=0), 0.02, 2e-4)
    assert np.array_equal(look_up(table, labels), table[tuple(labels.T)])


def test_the_vote_adds_up_the_bands_and_discounts_one_that_has_gone_wrong():
    truth, labels = noisy_labels(6000)
    evidence, expected = band_evidence(Counts.of(truth, labels, PHONES), PHONES)
    labels[3000:5000, 2] = 1
    wideband = np.eye(PHONES, dtype="f")[truth] * 3
    votes, weights = VoteKernel(evidence, np.zeros(PHONES, "f"), expected).process(labels, wideband)
    assert votes == pytest.approx((evidence[np.arange(4), labels] * weights[..., None]).sum(axis=1), abs=1e-4)
    assert weights[:3000].mean() > 0.9 and weights[3200:5000, 2].mean() < 0.1 and weights[5200:, 2].mean() > 0.9
    assert weights[3200:5000, [0, 1, 3]].mean() > 0.9
