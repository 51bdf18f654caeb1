"""Speech for the hyperarticulated model: transformed recordings, and the most effortful of the real ones."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...contracts.timeline import FRAME_SAMPLES
from ...frontend.prosody import prosody_of
from ...text.lexicon.phones import PHONES, SILENCE
from ...util.arrays import Array, Floats, Ints
from ...util.stored import replacing
from ..data.batches import Aligned
from ..data.store import Recording, full_scale
from .vocoder import Effort, Vocoded

_LONGEST_FRAMES, _MARGIN_FRAMES = 250, 12
_VARIANTS = 2
_EFFORTFUL_SHARE, _CANDIDATES, _FEWEST_OF_A_SPEAKER = 0.06, 6000, 8

Spoken = tuple[Aligned, Ints]
"""A recording, and the context of each 20 ms of it."""


def phone_frames(speech: Sequence[Aligned], state_phone: Array) -> Floats:
    """The mean duration of each phone."""
    frames = np.concatenate([state_phone[aligned.states] for aligned in speech])
    said = frames[np.diff(frames, prepend=-1) != 0]
    means = (np.bincount(frames, minlength=len(PHONES)) + 5) / (np.bincount(said, minlength=len(PHONES)) + 1)
    return np.asarray(means.clip(2.2), np.float32)


def turn_of(spoken: Spoken, random: np.random.Generator) -> tuple[Floats, Ints]:
    """The start of a recording, up to the end of some word, as long as a turn in a dialogue."""
    aligned, contexts = spoken
    speech = np.flatnonzero(aligned.states)
    start, end = max(speech[0] - _MARGIN_FRAMES, 0), speech[-1] + _MARGIN_FRAMES
    # In the flat index of a context, the top half is between words and the odd ones are the step's second state.
    word_starts = np.flatnonzero((np.diff(contexts) == 1) & (contexts[1:] >= 2 * len(PHONES) ** 2)) + 1
    cuts = word_starts[(word_starts > start + 40) & (word_starts < start + _LONGEST_FRAMES)]
    if end - start > _LONGEST_FRAMES and len(cuts):
        end = random.choice(cuts)
    return aligned.recording.wave()[start * FRAME_SAMPLES : end * FRAME_SAMPLES], contexts[start:end]


def transformed(speech: Sequence[Spoken], table: Ints, hours: float, cache: Path, pool: Executor) -> list[Aligned]:
    """`hours` of the speech, each turn of it said again in a few ways."""

    def say(index: int) -> list[tuple[Floats, Ints]]:
        random = np.random.default_rng(index)
        vocoded = Vocoded(*turn_of(speech[index], random))
        return [vocoded.say(Effort.draw(random), random) for _ in range(_VARIANTS)]

    if not cache.exists():
        order = np.argsort(np.random.default_rng(0).exponential(size=len(speech)) / [a.weight for a, _ in speech])
        frames = np.cumsum([min(np.count_nonzero(speech[index][0].states), _LONGEST_FRAMES * 0.7) for index in order])
        chosen = order[: np.searchsorted(frames, hours * 3600 * 50) + 1].tolist()
        takes = [take for variants in pool.map(say, chosen) for take in variants]
        samples = np.concatenate([full_scale(wave[: len(contexts) * FRAME_SAMPLES]) for wave, contexts in takes])
        ends, contexts = np.cumsum([len(contexts) for _, contexts in takes]), np.concatenate([c for _, c in takes])
        with replacing(cache) as file:
            np.savez(file, samples=samples, contexts=contexts, ends=ends[:-1])
    with np.load(cache) as saved:
        waves, states = np.split(saved["samples"], saved["ends"] * FRAME_SAMPLES), table[saved["contexts"]]
        pairs = zip(waves, np.split(states, saved["ends"]), strict=True)
        return [Aligned(Recording(wave, None, "", cache), states, 1.0) for wave, states in pairs if states.any()]


def most_effortful(speech: Sequence[Aligned], state_phone: Array) -> list[Aligned]:
    """The recordings that are slowest, highest and brightest for their own speaker."""
    usual, by_speaker = phone_frames(speech, state_phone), defaultdict(list)
    for aligned in speech[:: len(speech) // _CANDIDATES + 1]:
        phones = state_phone[aligned.states]
        said = phones[(np.diff(phones, prepend=-1) != 0) & (phones != SILENCE)]
        hertz, _, tilt = prosody_of(aligned.recording.wave()).T
        if hertz.any():
            slowness = np.log(np.count_nonzero(phones) / usual[said].sum())
            measures = slowness, np.log(np.median(hertz[hertz > 0])), np.median(tilt[hertz > 0])
            by_speaker[aligned.recording.speaker].append((aligned, measures))
    candidates: list[Aligned] = []
    deviations = [np.zeros((0, 3))]
    for takes in by_speaker.values():
        if len(takes) >= _FEWEST_OF_A_SPEAKER:
            values = np.array([measures for _, measures in takes])
            candidates += [aligned for aligned, _ in takes]
            deviations.append(values - np.median(values, axis=0))
    if not candidates:
        return []
    spread = np.concatenate(deviations)
    effort = (spread / (spread.std(axis=0) + 1e-9)).clip(-3, 3).sum(axis=1)
    best = np.argsort(-effort)[: round(_EFFORTFUL_SHARE * len(candidates))]
    return [replace(candidates[index], weight=1.0) for index in best]
