"""The network's training loop: one thread a core, each taking its own batches to shared weights."""

import copy
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path

import torch

from ..acoustic.recurrent import RecurrentNetwork
from .batches import Aligned, Batch, BatchMaker, pack, plain_example
from .criterion import Criterion
from .guard import guarded_features
from .network import Network, NetworkShape
from .optimizer import RotatedAdam
from .recipe import NetworkRecipe
from .store import Recording

_log = logging.getLogger(__name__)

_HEAD_STEPS = 40
"""The trunk waits this long: gradients from untrained heads would wreck what it knows."""
_WARM_UP_STEPS = 100
_DECAY_SHARE = 0.7
_HURRIED_SHARE = 0.85
_CHECKPOINT_SECONDS = 120
_STEPS_PER_REPORT = 100


def _rate_factor(name: str, steps: int) -> float:
    if name.startswith("head_"):
        return min((steps + 1) / 5, 1) * (4.0 if steps < _HEAD_STEPS + _WARM_UP_STEPS else 1.5)
    warmth = min(max(steps - _HEAD_STEPS, 0) / _WARM_UP_STEPS, 1)
    return warmth * (30.0 if name.endswith(("position_bias", "sink_bias")) else 1.0)


def saved_network(checkpoint: Path) -> Network:
    saved = torch.load(checkpoint, weights_only=True)
    network = Network(NetworkShape(**saved["shape"]))
    network.load_state_dict(saved["weights"])
    return network


def _forward(network: Network, batch: Batch) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        return network.forward(torch.from_numpy(batch.rows), torch.from_numpy(batch.example))


class Trainer:
    """Threads do not wait for each other, so a core that is busy with other work slows only its own share."""

    def __init__(
        self, network: Network, criterion: Criterion, recipe: NetworkRecipe, checkpoint: Path, sequence: bool
    ) -> None:
        """Without `sequence`, training stops after the recipe's frame-level steps."""
        self._sequence = sequence
        self._network, self._criterion, self._recipe, self._checkpoint = network, criterion, recipe, checkpoint
        self._weights = {name: weight.data for name, weight in network.named_parameters()}
        self._optimizer = RotatedAdam(self._weights)
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._earlier_seconds = self._audio_seconds = 0.0
        if checkpoint.exists():
            saved = torch.load(checkpoint, weights_only=True)
            self._optimizer.state = saved["optimizer"]
            self._earlier_seconds, self._audio_seconds = saved["seconds"], saved["audio_seconds"]

    def run(
        self,
        speech: Sequence[Aligned],
        noises: Sequence[Recording],
        guard: RecurrentNetwork | None,
        held_out: Sequence[Aligned],
        workers: int,
        on_progress: Callable[[float], None],
    ) -> None:
        """Train until the recipe's minutes are used up, counting those of earlier runs."""
        torch.set_num_threads(1)
        examples = [plain_example(aligned) for aligned in held_out[:: len(held_out) // 48 + 1]]
        self._checks = [pack(examples[start : start + 12]) for start in range(0, len(examples), 12)]
        self._started = self._saved = time.monotonic()
        with ThreadPoolExecutor(workers) as pool:
            seeds = [self._steps * workers + worker for worker in range(workers)]
            makers = [BatchMaker(speech, noises, [seed, 1], guarded_features(guard, noises, seed)) for seed in seeds]
            jobs = [pool.submit(self._work, maker, on_progress) for maker in makers]
            try:
                self._stop.wait()
            finally:
                self._stop.set()
                for job in jobs:
                    job.result()
                self._save()

    @property
    def _steps(self) -> int:
        return int(self._optimizer.state["steps"])

    @property
    def _seconds(self) -> float:
        return self._earlier_seconds + time.monotonic() - self._started

    @property
    def _progress(self) -> float:
        return self._seconds / 60 / self._recipe.minutes

    def _work(self, maker: BatchMaker, on_progress: Callable[[float], None]) -> None:
        try:
            torch.set_num_threads(1)
            replica = copy.deepcopy(self._network)
            last_step = float("inf") if self._sequence else self._recipe.frame_level_steps
            while self._progress < 1 and self._steps < last_step and not self._stop.is_set():
                if self._step(replica, maker.batch(self._recipe.batch_seconds)) % _STEPS_PER_REPORT == 0:
                    self._report(replica)
                on_progress(min(self._progress, 1))
        finally:
            self._stop.set()

    def _step(self, replica: Network, batch: Batch) -> int:
        replica.load_state_dict(self._weights)
        replica.hurry(self._progress < _HURRIED_SHARE)
        loss = self._criterion.loss(_forward(replica, batch), batch, self._sequence) / len(batch.states)
        gradients = torch.autograd.grad(loss, list(replica.parameters()))
        norm = torch.stack([gradient.norm() for gradient in gradients]).norm()
        if not norm.isfinite():
            _log.warning("Skipped a batch whose gradient is not finite")
            return -1
        scaled = {name: gradient.div_(norm + 1e-9) for name, gradient in zip(self._weights, gradients, strict=True)}
        with self._lock:
            rate = self._recipe.learning_rate * min(1, max(1 - self._progress, 0) / _DECAY_SHARE)
            self._optimizer.step(scaled, {name: rate * _rate_factor(name, self._steps) for name in scaled})
            self._audio_seconds += len(batch.rows) / 100
            if time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
                self._save()
            return self._steps

    def _report(self, network: Network) -> None:
        if not self._checks:
            return
        network.hurry(False)
        with torch.no_grad():
            results = [self._criterion.frame_results(_forward(network, batch)[0], batch) for batch in self._checks]
        entropy, right, frames = map(sum, zip(*results, strict=True))
        _log.info(
            "Step %d, %.1f hours heard: held-out state entropy %.3f, phone frames right %.1f%%",
            *(self._steps, self._audio_seconds / 3600, entropy / frames, 100 * right / frames),
        )

    def _save(self) -> None:
        unfinished = self._checkpoint.with_suffix(".part")
        saved = {
            "shape": asdict(self._network.shape),
            "weights": self._weights,
            "optimizer": self._optimizer.state,
            "seconds": self._seconds,
            "audio_seconds": self._audio_seconds,
        }
        torch.save(saved, unfinished)
        unfinished.replace(self._checkpoint)
        self._saved = time.monotonic()
