"""The network's training loop: one thread a core, each taking its own batches to shared weights."""

import copy
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ...hybrid.acoustic.recurrent import RecurrentNetwork
from ...util.stored import replacing
from ..data.augment import Conditions
from ..data.batches import Aligned, Batch, BatchMaker, pack, plain_example
from ..data.store import Recording
from ..recipe import NetworkRecipe
from .criterion import Criterion
from .distillation import Distiller
from .export import new_network
from .network import AcousticNetwork
from .optimizer import RotatedAdam
from .pretrained import OfflineEncoder
from .process_group import ProcessGroup
from .suppressor import suppressed_features

_log = logging.getLogger(__name__)

_HEAD_STEPS, _HEAD_SHARE = 40, 0.03
"""The encoder is frozen this long, because gradients from untrained heads would damage it."""
_WARM_UP_STEPS, _WARM_UP_SHARE = 100, 0.08
_FRAME_LEVEL_SHARE = 0.3
_DECAY_SHARE = 0.7
_INT8_SHARE = 0.85
"""The share of the run whose forward passes use int8."""
_AVERAGED_SHARE = 0.04
"""The result is a moving average of the weights, over about this share of the steps so far."""
_CHECKPOINT_SECONDS = 60
_CHECKS_IN_A_RUN, _CHECK_FRAMES = 15, 400
_CHECKING_SHARE = 0.05
"""The most of one thread's time that validation may take. A short run gets fewer points on its curves."""


class Check(NamedTuple):
    """A point of the learning curves."""

    minutes: float
    training_entropy: float
    held_out_entropy: float
    held_out_right: float


def _rate_factor(name: str, steps: int, progress: float, has_new_heads: bool) -> float:
    """The warm-up ends after a number of steps, or in a short run after a share of it."""
    if not has_new_heads:
        steps, progress = steps + _HEAD_STEPS, progress + _HEAD_SHARE
    warmth = min(max((steps - _HEAD_STEPS) / _WARM_UP_STEPS, (progress - _HEAD_SHARE) / _WARM_UP_SHARE, 0), 1)
    if name.startswith("head_"):
        return min((steps + 1) / 5, 1) * (4.0 if warmth < 1 else 1.5) if has_new_heads else 1.5 * warmth
    return warmth * (30.0 if name.endswith(("position_bias", "sink_bias")) else 1.0)


def read_checkpoint(checkpoint: Path) -> dict[str, Any]:
    saved: dict[str, Any] = torch.load(checkpoint, weights_only=True)
    return saved


def write_checkpoint(checkpoint: Path, network: AcousticNetwork, **progress: object) -> None:
    with replacing(checkpoint) as file:
        torch.save({"shape": asdict(network.shape), "weights": network.state_dict(), **progress}, file)


class Trainer:
    """Threads do not wait for each other, so a core that is busy with other work slows only its own share.

    Under `torchrun`, each process has one thread, and gradients are summed across them at every step.
    """

    def __init__(
        self,
        checkpoint: Path,
        criterion: Criterion,
        recipe: NetworkRecipe,
        minutes: float,
        sequence: bool,
        group: ProcessGroup,
    ) -> None:
        """Without `sequence`, training stops after the recipe's frame-level steps."""
        self._sequence, self._minutes, self._group = sequence, minutes, group
        self._criterion, self._recipe, self._checkpoint = criterion, recipe, checkpoint
        saved = read_checkpoint(checkpoint)
        self.network = new_network(saved["shape"])
        self.network.load_state_dict(saved["weights"])
        self._weights = {name: weight.data for name, weight in self.network.named_parameters()}
        self._average = saved.get("average") or copy.deepcopy(self._weights)
        self._is_continued = saved.get("is_continued", False)
        self._optimizer = RotatedAdam(self._weights)
        self._optimizer.state = saved.get("optimizer", self._optimizer.state)
        self._earlier_seconds, self._audio_seconds = saved.get("seconds", 0.0), saved.get("audio_seconds", 0.0)
        self._curve = [Check(*point) for point in saved.get("curve", [])]
        self._teacher = OfflineEncoder(recipe.teacher) if recipe.teacher else None
        self._lock, self._stop = threading.Lock(), threading.Event()

    def run(
        self,
        speech: Sequence[Aligned],
        noises: Sequence[Recording],
        conditions: Conditions,
        suppressor: RecurrentNetwork | None,
        held_out: Sequence[Aligned],
        workers: int,
        on_progress: Callable[[float], None],
    ) -> None:
        """Train until the minutes or the recipe's hours of audio are used up, counting those of earlier runs."""
        torch.set_num_threads(1)
        self._checks = [_check_batches(part) for part in (speech, held_out or speech)]
        self._started = self._saved = time.monotonic()
        self._checked, self._next_check = (self._progress if self._curve else -np.inf), 0.0
        workers = 1 if self._group.size > 1 else workers
        with ThreadPoolExecutor(workers) as pool:
            seeds = [(self._steps * self._group.size + self._group.rank) * workers + n for n in range(workers)]
            makers = [
                BatchMaker(speech, noises, [n, 1], suppressed_features(suppressor, noises, n), conditions)
                for n in seeds
            ]
            jobs = [pool.submit(self._work, maker, on_progress) for maker in makers]
            try:
                self._stop.wait()
            finally:
                self._stop.set()
                for job in jobs:
                    job.result()
                self._save()

    def averaged(self) -> AcousticNetwork:
        network = copy.deepcopy(self.network)
        network.load_state_dict(self._average, strict=False)
        return network

    @property
    def _progress(self) -> float:
        """From 0 to 1. It sets the learning rate, so a run that is short of time still anneals."""
        by_audio = self._audio_seconds / 3600 / (self._recipe.hours or np.inf)
        return float(max(by_audio, self._seconds / 60 / self._minutes))

    @property
    def _steps(self) -> int:
        return int(self._optimizer.state["steps"])

    @property
    def _seconds(self) -> float:
        return float(self._earlier_seconds + time.monotonic() - self._started)

    def _goes_on(self, progress: float) -> bool:
        is_early = progress < _FRAME_LEVEL_SHARE and self._steps < self._recipe.frame_level_steps
        return progress < 1 and (self._sequence or is_early) and not self._stop.is_set()

    def _work(self, maker: BatchMaker, on_progress: Callable[[float], None]) -> None:
        try:
            torch.set_num_threads(1)
            replica = copy.deepcopy(self.network).to(self._group.device)
            distiller = Distiller(self._teacher, self._recipe.distillation_weight) if self._teacher else None
            while self._goes_on(progress := self._group.broadcast(self._progress)):
                replica.load_state_dict(self._weights, strict=False)
                is_due = progress - self._checked > 1 / _CHECKS_IN_A_RUN and self._seconds >= self._next_check
                if self._group.rank == 0 and is_due:
                    self._checked, started = progress, self._seconds
                    self._check(replica)
                    self._next_check = started + (self._seconds - started) / _CHECKING_SHARE
                self._step(replica, maker.batch(self._recipe.batch_seconds), progress, distiller)
                on_progress(progress)
        finally:
            self._stop.set()

    def _forward(self, network: AcousticNetwork, batch: Batch) -> tuple[torch.Tensor, ...]:
        with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
            outputs = network.forward(
                torch.from_numpy(batch.rows).to(self._group.device), torch.from_numpy(batch.example)
            )
        return tuple(output.cpu() for output in outputs)

    def _loss(self, network: AcousticNetwork, batch: Batch, distiller: Distiller | None) -> torch.Tensor:
        if distiller is None:
            return self._criterion.loss(self._forward(network, batch), batch, self._sequence) / len(batch.states)
        encoded: list[torch.Tensor] = []
        with network.get_submodule("final_norm").register_forward_hook(lambda _, __, frames: encoded.append(frames)):
            loss = self._loss(network, batch, None)
        return loss + distiller.loss(encoded[0], torch.from_numpy(batch.rows)).cpu()

    def _step(self, replica: AcousticNetwork, batch: Batch, progress: float, distiller: Distiller | None) -> None:
        replica.use_int8_forward(progress < _INT8_SHARE)
        loss = self._loss(replica, batch, distiller)
        gradients = self._group.all_reduce(
            [part.cpu() for part in torch.autograd.grad(loss, list(replica.parameters()))]
        )
        norm = torch.stack([gradient.norm() for gradient in gradients]).norm()
        if not norm.isfinite():
            _log.warning("Skipped a batch whose gradient is not finite")
            return
        scaled = {name: gradient.div_(norm + 1e-9) for name, gradient in zip(self._weights, gradients, strict=True)}
        with self._lock:
            rate = self._recipe.rate * min(1, (1 - progress) / _DECAY_SHARE)
            factors = {name: _rate_factor(name, self._steps, progress, not self._is_continued) for name in scaled}
            self._optimizer.step(scaled, {name: rate * factor for name, factor in factors.items()})
            for name, average in self._average.items():
                average.lerp_(self._weights[name], 1 / max(_AVERAGED_SHARE * self._steps, 1))
            self._audio_seconds += len(batch.rows) / 100 * self._group.size
            if time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
                self._save()

    @torch.no_grad()
    def _check(self, network: AcousticNetwork) -> None:
        results = (
            np.sum([self._criterion.frame_results(self._forward(network, batch)[0], batch) for batch in batches], 0)
            for batches in self._checks
        )
        (seen_entropy, _), (entropy, right) = ((sums[:2] / max(sums[2], 1)).tolist() for sums in results)
        self._curve.append(Check(self._seconds / 60, seen_entropy, entropy, right))
        _log.info(
            "Step %d, %.1f hours heard: held-out state entropy %.3f, frames with the right unit %.1f%%",
            *(self._steps, self._audio_seconds / 3600, entropy, 100 * right),
        )

    def _save(self) -> None:
        if self._group.rank == 0:
            write_checkpoint(
                self._checkpoint,
                self.network,
                average=self._average,
                optimizer=self._optimizer.state,
                curve=[list(point) for point in self._curve],
                seconds=self._seconds,
                audio_seconds=self._audio_seconds,
                is_continued=self._is_continued,
            )
        self._saved = time.monotonic()


def _check_batches(speech: Sequence[Aligned]) -> list[Batch]:
    examples = [plain_example(aligned, _CHECK_FRAMES) for aligned in speech[:: len(speech) // 20 + 1]]
    return [pack(examples[start : start + 10]) for start in range(0, len(examples), 10)]
