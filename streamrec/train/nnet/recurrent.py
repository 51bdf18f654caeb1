"""Trains small recurrent networks, several at once on the same endless speech."""

import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ...hybrid.acoustic.recurrent import ROWS_PER_STEP, RecurrentNetwork
from ...util.arrays import Array, Floats
from ...util.stored import replacing
from ..data.batches import BatchMaker
from .optimizer import RotatedAdam

_log = logging.getLogger(__name__)

MOST_DELAY_STEPS = 4
_LANES, _STEPS_PER_UPDATE = 32, 40
_RATE, _WARM_UP_UPDATES, _DECAY_SHARE = 2.5e-3, 30, 0.7
_CHECKPOINT_SECONDS = 60

Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""Takes the outputs, the rows, and the tied states. The states begin MOST_DELAY_STEPS sooner, for delayed outputs."""


class Recurrent(nn.Module):
    def __init__(
        self, sample: Floats, columns: Sequence[int], width: int, layers: int, outputs: int, loss: Loss
    ) -> None:
        """It reads `columns` of rows like `sample`."""
        super().__init__()
        self._columns, self._loss = list(columns), loss
        self.mean = nn.Buffer(torch.from_numpy(sample[:, columns].mean(axis=0)))
        self.spread = nn.Buffer(torch.from_numpy(sample[:, columns].std(axis=0) + 1e-4))
        self.first, self.last = nn.Linear(ROWS_PER_STEP * len(columns), width), nn.Linear(width, outputs)
        self.layers = nn.LSTM(width, width, layers)
        self._state: tuple[Tensor, ...] | None = None

    def learn(self, rows: Tensor, states: Tensor, going_on: Tensor) -> float:
        """Set the gradients for steps by lanes by rows by columns. Lanes go on from the last call, or start afresh."""
        inputs = ((rows[..., self._columns] - self.mean) / self.spread).flatten(2)
        before = self._state and tuple(part * going_on[:, None] for part in self._state)
        hidden, state = self.layers(self.first(inputs).relu(), before)
        self._state = tuple(part.detach() for part in state)
        loss = self._loss(self.last(hidden), rows, states)
        self.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(self.parameters(), 1.0)
        return loss.item()

    @torch.no_grad()
    def stored(self) -> RecurrentNetwork:
        first = self.first.weight / self.spread.repeat(ROWS_PER_STEP)
        affine: list[tuple[Tensor, Tensor]] = [(first, self.first.bias - first @ self.mean.repeat(ROWS_PER_STEP))]
        for layer in range(self.layers.num_layers):
            names = "weight_ih", "weight_hh", "bias_ih", "bias_hh"
            fed, recurring, *biases = (getattr(self.layers, f"{name}_l{layer}") for name in names)
            affine.append((torch.cat([fed, recurring], 1), biases[0] + biases[1]))
        affine.append((self.last.weight, self.last.bias))
        scales = [weight.abs().amax(0).clamp(min=1e-12) / 127 for weight, _ in affine]
        quantized = [(weight / scale).T.round().flatten() for (weight, _), scale in zip(affine, scales, strict=True)]
        sizes = self.first.in_features, self.layers.hidden_size, self.layers.num_layers, self.last.out_features
        return RecurrentNetwork(
            np.array(sizes, np.int32),
            torch.cat(quantized).to(torch.int8).numpy(),
            torch.cat(scales).numpy(),
            torch.cat([bias for _, bias in affine]).numpy(),
        )


def sample_rows(maker: BatchMaker) -> Floats:
    return np.concatenate([maker.example().rows for _ in range(40)])


def _lane(maker: BatchMaker) -> Iterator[tuple[Floats, Array, bool]]:
    """Runs of examples end to end, in pieces. Some begin as a stream does, and the others keep the LSTM's state."""
    for run in itertools.count():
        examples = [maker.example() for _ in range(3)]
        states = np.concatenate([each.states.repeat(np.diff(each.ends, prepend=0)) for each in examples])
        states = np.pad(states, (MOST_DELAY_STEPS, 0))
        rows = np.concatenate([each.rows[: each.ends[-1] * ROWS_PER_STEP] for each in examples])
        steps = rows.reshape(-1, ROWS_PER_STEP, rows.shape[1])
        for start in range(0, len(steps) - _STEPS_PER_UPDATE + 1, _STEPS_PER_UPDATE):
            yield (
                steps[start : start + _STEPS_PER_UPDATE],
                states[start : start + MOST_DELAY_STEPS + _STEPS_PER_UPDATE],
                bool(start or run % 4),
            )


def train_together(
    networks: Sequence[Recurrent],
    maker: BatchMaker,
    minutes: float,
    checkpoint: Path,
    on_progress: Callable[[float], None],
) -> list[RecurrentNetwork]:
    together = nn.ModuleList(networks)
    optimizer, seconds = RotatedAdam({name: weight.data for name, weight in together.named_parameters()}), 0.0
    if checkpoint.exists():
        weights, optimizer.state, seconds = torch.load(checkpoint, weights_only=True)
        together.load_state_dict(weights)
    lanes = [_lane(maker) for _ in range(_LANES)]
    started, saved, losses = time.monotonic() - seconds, seconds, []
    while (done := (seconds := time.monotonic() - started) / 60 / minutes) < 1:
        batch = [
            torch.from_numpy(np.stack(parts, axis=min(np.ndim(parts[0]), 1)))
            for parts in zip(*map(next, lanes), strict=True)
        ]
        losses.append([network.learn(*batch) for network in networks])
        warmth = min((int(optimizer.state["steps"]) + 1) / _WARM_UP_UPDATES, 1)
        gradients = {name: weight.grad for name, weight in together.named_parameters() if weight.grad is not None}
        optimizer.step(gradients, dict.fromkeys(gradients, _RATE * warmth * min((1 - done) / _DECAY_SHARE, 1)))
        on_progress(done)
        if seconds - saved > _CHECKPOINT_SECONDS:
            with replacing(checkpoint) as file:
                torch.save((together.state_dict(), optimizer.state, seconds), file)
            _log.info("Update %d: losses %s", optimizer.state["steps"], np.mean(losses, axis=0).round(3))
            saved, losses = seconds, []
    return [network.stored() for network in networks]
