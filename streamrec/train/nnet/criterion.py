"""The training criterion: frame-level cross-entropy, and later also lattice-free MMI."""

from collections.abc import Iterable, Sequence
from math import isqrt

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..._kernels.sequence import chain_occupancy, loop_occupancy
from ...hybrid.acoustic.context import context_shape, state_phones
from ...stages.cues.steps import ACOUSTIC_SCALE, PRIOR_SCALE, step_states
from ...util.arrays import Floats, Ints
from ..data.batches import Batch

_TOLERANCE_FRAMES = 3
"""How far the network may move a state from where the alignment put it."""
_FRAME_WEIGHT, _PHONE_WEIGHT, _ATTRIBUTE_WEIGHT = 0.4, 0.1, 0.02


def phone_trigram(alignments: Iterable[Ints], phones: int) -> tuple[Floats, Floats]:
    counts = np.zeros((phones, phones, phones, 2))
    for contexts in alignments:
        steps = contexts[(np.diff(contexts, prepend=-1) != 0)]
        between_words, left, entered, _ = np.unravel_index(steps[steps % 2 == 0], context_shape(phones))
        np.add.at(counts, (left[:-1], entered[:-1], entered[1:], between_words[1:]), 1)
    pairs = counts.sum(axis=0) + 0.01
    bigram = pairs / pairs.sum(axis=(1, 2), keepdims=True)
    onward = (counts + 5 * bigram) / (counts.sum(axis=(2, 3), keepdims=True) + 5)
    return onward.reshape(phones, phones, -1).astype(np.float32), (pairs / pairs.sum()).astype(np.float32)


class Criterion:
    def __init__(self, table: Ints, attributes: Floats | None, alignments: list[Ints], log_priors: Floats) -> None:
        """`table` ties the flat contexts. For a network with their heads, `attributes` has a row for each phone."""
        phones = isqrt(len(table) // 4)
        self._attributes = None if attributes is None else torch.from_numpy(attributes)
        self._state_phone = state_phones(table, phones)
        self._step_states = step_states(table, phones)
        self._onward, self._start = phone_trigram(alignments, phones)
        self._log_priors = torch.tensor(log_priors)

    def loss(self, outputs: Sequence[Tensor], batch: Batch, sequence: bool) -> Tensor:
        """A sum over frames whose gradient trains the network."""
        state_logits, *others = outputs
        labelled = torch.from_numpy(batch.states >= 0)
        loss = (state_logits * torch.from_numpy(self._state_gradient(state_logits, batch, sequence))).sum()
        if self._attributes is None:
            labels = torch.from_numpy(batch.states).long()
            return sum((functional.cross_entropy(o, labels, ignore_index=-1, reduction="sum") for o in others), loss)
        phone_logits, attribute_logits = others
        phones = torch.from_numpy(self._state_phone[batch.states[batch.states >= 0]])
        fine_logits = phone_logits[labelled.repeat_interleave(2)]
        return (
            loss
            + _PHONE_WEIGHT / 2 * functional.cross_entropy(fine_logits, phones.repeat_interleave(2), reduction="sum")
            + _ATTRIBUTE_WEIGHT
            * functional.binary_cross_entropy_with_logits(
                attribute_logits[labelled], self._attributes[phones], reduction="sum"
            )
        )

    def frame_results(self, state_logits: Tensor, batch: Batch) -> tuple[float, int, int]:
        """Summed cross-entropy, frames with the right phone, and frames, for those that hold speech."""
        speech = batch.states > 0
        logits, labels = state_logits[torch.from_numpy(speech)], batch.states[speech]
        entropy = functional.cross_entropy(logits, torch.from_numpy(labels).long(), reduction="sum")
        right = self._state_phone[logits.argmax(1).numpy()] == self._state_phone[labels]
        return float(entropy), int(right.sum()), len(labels)

    def _state_gradient(self, logits: Tensor, batch: Batch, sequence: bool) -> Floats:
        log_posteriors = logits.detach().log_softmax(1).clamp_(min=-40)
        gradient: Floats = log_posteriors.exp().numpy()
        labelled = np.flatnonzero(batch.states >= 0)
        gradient[labelled, batch.states[labelled]] -= 1
        gradient[batch.states < 0] = 0
        if not sequence:
            return gradient
        likelihood = ((log_posteriors - PRIOR_SCALE * self._log_priors) * ACOUSTIC_SCALE).exp().numpy()
        for start, example in batch.placed:
            rows = np.arange(start, start + example.ends[-1])
            span = slice(start, start + example.ends[-1])
            first = np.concatenate([[0], example.ends[:-1]]).astype(np.int32) - _TOLERANCE_FRAMES
            right = chain_occupancy(likelihood[span], example.states, first, example.ends + _TOLERANCE_FRAMES)
            if right is not None:
                # Half of the frame target is the network's own alignment; the other half keeps word times in place.
                gradient[rows, batch.states[span]] += 0.5
                gradient[span] = _FRAME_WEIGHT * (gradient[span] - 0.5 * right) - right
                gradient[span] += loop_occupancy(likelihood[span], self._step_states, self._onward, self._start)
        return gradient
