"""Learns a speaker's band shifts and the network's adapter by gradient descent. The network itself stays as it is."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ...frontend.filterbank import FLOOR, log_mel
from ...hybrid.acoustic.profile import Profile
from ...hybrid.model import Model
from ...util.arrays import Floats, Ints
from ..data.batches import Batch, Example, pack
from .export import import_network

_STEPS, _FRAMES_PER_STEP, _PIECE_FRAMES = 30, 700, 300
_ADAPTER_RATE, _SHIFT_RATE = 0.006, 0.01
_LABEL_SHARE = 0.5
"""The rest of each target is the unadapted posterior (KL regularization), against overfitting."""


def _batches(labelled: Sequence[tuple[Floats, Ints]], warp: float) -> list[Batch]:
    pieces = []
    for wave, states in labelled:
        rows = log_mel(wave, warp)
        for frames in np.array_split(np.arange(len(states)), -(-len(states) // _PIECE_FRAMES) or 1):
            if (states[frames] > 0).any():
                ends = np.arange(1, len(frames) + 1, dtype=np.int32)
                pieces.append(Example(rows[2 * frames[0] : 2 * frames[-1] + 2], states[frames], ends))
    count = min(sum(len(piece.states) for piece in pieces) // _FRAMES_PER_STEP + 1, len(pieces))
    groups = np.array_split(np.random.default_rng(0).permutation(len(pieces)), count)[:_STEPS]
    return [pack([pieces[index] for index in group]) for group in groups]


def learn_adapter(
    model: Model,
    labelled: Sequence[tuple[Floats, Ints]],
    start: Profile,
    style_adapter: Floats | None,
    on_progress: Callable[[float], None],
) -> tuple[list[float], list[list[float]]]:
    """Band shifts and an adapter, from those of `start`. On top of a `style_adapter`, the shifts stay as they are."""
    network = import_network(model.network.path).requires_grad_(False)
    adapter = torch.tensor(start.adapter, requires_grad=True)
    shift = torch.tensor(start.band_shift, requires_grad=style_adapter is None)
    shared = torch.zeros(()) if style_adapter is None else torch.tensor(style_adapter)

    def logits(batch: Batch) -> Tensor:
        rows = ((10 ** torch.from_numpy(batch.rows) - FLOOR).clamp(min=0) * 10**shift + FLOOR).log10()
        return network.forward(rows, torch.from_numpy(batch.example), adapter + shared)[0][
            torch.from_numpy(batch.states >= 0)
        ]

    batches, targets = _batches(labelled, start.warp), []
    for batch in batches:
        labels = torch.from_numpy(batch.states[batch.states >= 0]).long()
        with torch.no_grad():
            targets.append(logits(batch).softmax(1) * (1 - _LABEL_SHARE))
        targets[-1][torch.arange(len(labels)), labels] += _LABEL_SHARE
    optimizer = torch.optim.Adam([{"params": [adapter], "lr": _ADAPTER_RATE}, {"params": [shift], "lr": _SHIFT_RATE}])
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, _STEPS)
    for step in range(_STEPS):
        optimizer.zero_grad()
        loss = torch.nn.functional.cross_entropy(logits(batches[step % len(batches)]), targets[step % len(batches)])
        loss.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        schedule.step()
        on_progress((step + 1) / _STEPS)
    return shift.double().round(decimals=4).tolist(), adapter.double().round(decimals=4).tolist()
