"""Trains the hyperarticulated model on the frozen encoder: its adapter, its own states, and the attributes' weights."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...stages.style.model import HYPER, NORMAL, PHONE_ATTRIBUTES, StyleArrays
from ...util.arrays import Array, Floats
from ..data.batches import Batch, BatchMaker
from ..nnet.criterion import Criterion
from ..nnet.network import Network

_log = logging.getLogger(__name__)

_BATCH_SECONDS, _SURVEY_BATCHES = 20, 16
_SPLIT_SHARE = 0.15
"""The share of the tree's leaves that are split by style, as in the thesis."""
_ADAPTER_RATE, _SPLIT_RATE, _ATTRIBUTE_RATE = 0.008, 0.001, 0.003
_NORMAL_STEPS = 40


@dataclass
class StyleTrainer:
    network: Network
    criterion: Criterion
    state_phone: Array
    pool: Executor
    first_adapter: Floats | None = None

    def _heads(self, batch: Batch, adapter: Tensor | None = None) -> tuple[Tensor, tuple[Tensor, ...]]:
        hidden = self.network.hidden(torch.from_numpy(batch.rows), torch.from_numpy(batch.example), adapter)
        return self.network.bottleneck(hidden), self.network.heads(hidden)

    def _loss(self, batch: Batch, outputs: tuple[Tensor, ...], attribute_weights: Tensor) -> Tensor:
        states, phones, attributes = outputs
        streams = (attributes.detach() * attribute_weights) @ torch.from_numpy(PHONE_ATTRIBUTES[self.state_phone].T)
        return self.criterion.loss((states + streams, phones, attributes), batch, True) / len(batch.states)

    def _split_states(self, normal: Sequence[Batch], hyper: Sequence[Batch]) -> Tensor:
        """The leaves where asking for the style gains most, for Gaussians of one variance over the bottleneck."""
        counts, means = [], []
        for batches in (normal, hyper):
            frames = torch.cat(list(self.pool.map(lambda batch: self._heads(batch)[0], batches)))
            states = torch.from_numpy(np.concatenate([batch.states for batch in batches]).clip(0)).long()
            counts.append(torch.bincount(states, minlength=len(self.state_phone)) + 1e-6)
            means.append(
                torch.zeros(len(self.state_phone), frames.shape[1]).index_add(0, states, frames) / counts[-1][:, None]
            )
        gains = (means[0] - means[1]).square().sum(1) / (1 / counts[0] + 1 / counts[1])
        gains[0] = -1
        return gains.topk(round(_SPLIT_SHARE * len(gains))).indices.sort().values

    def _normal_weights(self, batches: Sequence[Batch]) -> Tensor:
        weights = torch.zeros(PHONE_ATTRIBUTES.shape[1], requires_grad=True)
        optimizer = torch.optim.Adam([weights], _ATTRIBUTE_RATE)
        outputs = list(self.pool.map(lambda batch: self._heads(batch)[1], batches))
        for step in range(_NORMAL_STEPS):
            weights.grad = torch.autograd.grad(
                self._loss(batches[step % len(batches)], outputs[step % len(batches)], weights), weights
            )[0]
            optimizer.step()
        return weights

    def run(
        self,
        normal: BatchMaker,
        makers: Sequence[BatchMaker],
        durations: Floats,
        minutes: float,
        on_progress: Callable[[float], None],
    ) -> StyleArrays:
        """`makers` give hyperarticulated speech, one for each thread."""
        torch.set_num_threads(1)
        self.network.requires_grad_(False)
        samples = [[maker.batch(_BATCH_SECONDS) for _ in range(_SURVEY_BATCHES)] for maker in (normal, makers[0])]
        split = self._split_states(samples[NORMAL], samples[HYPER])
        shapes = (
            self.network.adapter_shape,
            (self.network.head_states.in_features + 1, len(split)),
            PHONE_ATTRIBUTES.shape[1:],
        )
        learned = adapter, split_weights, attribute_weights = [
            torch.zeros(shape, requires_grad=True) for shape in shapes
        ]
        if self.first_adapter is not None:
            adapter.data.copy_(torch.tensor(self.first_adapter).view_as(adapter))
        rates = _ADAPTER_RATE, _SPLIT_RATE, _ATTRIBUTE_RATE
        optimizer = torch.optim.Adam([{"params": [weights]} for weights in learned])

        def gradients(maker: BatchMaker) -> tuple[Tensor, ...]:
            batch = maker.batch(_BATCH_SECONDS)
            bottleneck, (states, *others) = self._heads(batch, adapter)
            # The split states and the attribute streams are off by default, so the adapter must work without them.
            no_streams, fixed = torch.zeros_like(attribute_weights), [other.detach() for other in others]
            alone = self._loss(batch, (states, *others), no_streams)
            states = states.detach()
            split_states = states.index_add(1, split, bottleneck.detach() @ split_weights[:-1] + split_weights[-1])
            with_split = self._loss(batch, (split_states, *fixed), no_streams)
            with_streams = self._loss(batch, (states, *fixed), attribute_weights)
            return torch.autograd.grad(alone + with_split + with_streams, learned)

        # By CPU time, so that a busy machine makes the same model.
        started, steps = time.process_time(), 0
        while (done := (time.process_time() - started) / len(makers) / 60 / minutes) < 1:
            for group, rate, parts in zip(
                optimizer.param_groups, rates, zip(*self.pool.map(gradients, makers), strict=True), strict=True
            ):
                group["params"][0].grad, group["lr"] = torch.stack(parts).sum(0).nan_to_num(0, 0, 0), rate * (1 - done)
            optimizer.step()
            on_progress(done)
            steps += 1
        _log.info("Trained the hyperarticulated model for %d steps", steps)
        weights = torch.cat([self._normal_weights(samples[NORMAL]), attribute_weights])
        arrays = (values.detach().flatten().numpy() for values in (adapter, split.int(), split_weights, weights))
        return StyleArrays(*arrays, phone_frames=durations.ravel())  # type: ignore[misc]
