"""Trains one band's discrete recognizer: codebooks by Linde, Buzo and Gray, then three-state HMMs by Baum-Welch."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._kernels.discrete import quantize, state_scores
from ..._kernels.sequence import chain_occupancy
from ...stages.cues.recognizers import CODEBOOKS, DIMENSIONS, PROTOTYPES, STATES, DiscreteModel, codes_of
from ...util.arrays import Array, Bytes, Floats

_CODEBOOK_FRAMES, _LLOYD_PASSES = 100_000, 6
_PASSES = 6
_LEAST_CHANCE = 1e-5
_FREEDOM_FRAMES = 3
"""How far a band may move a phone from where the alignment put it. The integrator needs the bands to agree in time."""


def _codebook(vectors: Floats) -> Floats:
    """Dimensions by prototypes: split each prototype in two, let them settle, and repeat."""
    random, prototypes = np.random.default_rng(0), vectors.mean(axis=0)[:, None]
    while prototypes.shape[1] < PROTOTYPES:
        nudge = random.normal(0, 0.01, prototypes.shape).astype(np.float32)
        prototypes = np.c_[prototypes + nudge, prototypes - nudge]
        for _ in range(_LLOYD_PASSES):
            nearest = quantize(vectors[:, None], prototypes[None])[:, 0]
            members = np.bincount(nearest, minlength=prototypes.shape[1])
            sums = np.array([np.bincount(nearest, column, len(members)) for column in vectors.T])
            unused = vectors[random.integers(len(vectors), size=len(members))].T
            prototypes = np.ascontiguousarray(np.where(members, sums / members.clip(1), unused), np.float32)
    return np.asarray(prototypes, np.float32)


def _reestimate(log_emission: Floats, stay: Array, speech: Sequence[tuple[Bytes, Array]]) -> tuple[Floats, Array]:
    emitted, visits = np.zeros((CODEBOOKS * PROTOTYPES, len(stay))), np.zeros(len(stay))
    for codes, phones in speech:
        ends = (np.flatnonzero(np.diff(phones, append=-1)) + 1).astype(np.int32)
        chain = (STATES * phones[ends - 1, None] + np.arange(STATES)).astype(np.int32).ravel()
        first, end = np.r_[np.int32(0), ends[:-1]] - _FREEDOM_FRAMES, ends + _FREEDOM_FRAMES
        # Every path leaves each state once, so only the chances of staying tell paths apart.
        likelihood = np.exp(state_scores(codes, log_emission)) * stay.astype(np.float32)
        occupancy = chain_occupancy(likelihood, chain, first.repeat(STATES), end.repeat(STATES))
        if occupancy is not None:
            columns = (codes + PROTOTYPES * np.arange(CODEBOOKS)).ravel()
            rows = np.ones(len(columns), np.float32), columns, np.arange(0, len(columns) + 1, CODEBOOKS)
            emitted += sparse.csr_array(rows, (len(codes), len(emitted))).T @ occupancy
            visits += np.bincount(chain, minlength=len(stay))
    frames = emitted[:PROTOTYPES].sum(axis=0) + 1e-6
    chances = (emitted / frames).clip(_LEAST_CHANCE).reshape(log_emission.shape)
    return np.log(chances).astype(np.float32), (1 - visits / frames).clip(0.05, 0.99)


def train_discrete(speech: Sequence[tuple[Floats, Array]], phones: int) -> DiscreteModel:
    """Each recording comes as one band's parameters and the phone of each frame."""
    frames = np.concatenate([parameters for parameters, _ in speech])
    sample = frames[:: len(frames) // _CODEBOOK_FRAMES + 1]
    scales = 1 / (sample.std(axis=0) + np.float32(1e-6))
    vectors = (sample * scales).reshape(-1, CODEBOOKS, DIMENSIONS)
    codebooks = np.concatenate([_codebook(vectors[:, book]).ravel() for book in range(CODEBOOKS)])
    coded = [(codes_of(parameters, scales, codebooks), labels) for parameters, labels in speech]
    log_emission = np.zeros((CODEBOOKS, PROTOTYPES, STATES * phones), np.float32)
    stay = np.full(STATES * phones, 0.5)
    for _ in range(_PASSES):
        log_emission, stay = _reestimate(log_emission, stay, coded)
    return DiscreteModel(scales, codebooks, log_emission.ravel(), np.log(stay).astype(np.float32))
