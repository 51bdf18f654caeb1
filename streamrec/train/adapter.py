"""Learns a speaker's band shifts and the network's adapter by gradient descent. The network itself stays as it is."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import msgspec
import numpy as np
import torch

from ..acoustic.profile import Profile
from ..frontend.filterbank import BANDS, FLOOR, log_mel
from ..model import Model
from .batches import Example, pack
from .export import import_network

if TYPE_CHECKING:
    from .adapt import Labelled

_STEPS, _PIECES_PER_STEP, _PIECE_FRAMES = 40, 3, 300
_ADAPTER_RATE, _SHIFT_RATE = 0.006, 0.01
_LABEL_SHARE = 0.5
"""The rest of each target is what the network said before, which keeps it from learning one minute by heart."""


def learn_adapter(
    model: Model, labelled: Sequence["Labelled"], start: Profile, on_progress: Callable[[float], None]
) -> Profile:
    network = import_network(model.network.path).requires_grad_(False)
    pieces = []
    for each in labelled:
        rows = log_mel(each.wave, start.warp)
        for frames in np.array_split(np.arange(len(each.states)), -(-len(each.states) // _PIECE_FRAMES) or 1):
            if (each.states[frames] > 0).any():
                pieces.append(
                    Example(
                        rows[2 * frames[0] : 2 * frames[-1] + 2],
                        each.states[frames],
                        np.arange(1, len(frames) + 1, dtype=np.int32),
                    )
                )
    order = np.random.default_rng(0).permutation(len(pieces))
    batches = []
    for first in range(0, len(order), _PIECES_PER_STEP)[:_STEPS]:
        batch = pack([pieces[index] for index in order[first : first + _PIECES_PER_STEP]])
        rows_in, example, known = torch.from_numpy(batch.rows), torch.from_numpy(batch.example), batch.states >= 0
        targets = network(rows_in, example)[0][known].softmax(1) * (1 - _LABEL_SHARE)
        targets[np.arange(len(targets)), batch.states[known]] += _LABEL_SHARE
        batches.append(((10**rows_in - FLOOR).clamp(min=0), example, known, targets))

    adapter, shift = torch.zeros(network.adapter_shape, requires_grad=True), torch.zeros(BANDS, requires_grad=True)
    optimizer = torch.optim.Adam([{"params": [adapter], "lr": _ADAPTER_RATE}, {"params": [shift], "lr": _SHIFT_RATE}])
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, _STEPS)
    for step in range(_STEPS):
        energies, example, known, targets = batches[step % len(batches)]
        logits = network((energies * 10**shift + FLOOR).log10(), example, adapter)[0]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits[known], targets).backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        schedule.step()
        on_progress((step + 1) / _STEPS)
    return msgspec.structs.replace(
        start, band_shift=shift.double().round(decimals=4).tolist(), adapter=adapter.double().round(decimals=4).tolist()
    )
