"""The stages from raw samples to the network's scores, for one unbroken stretch of audio."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.pipeline import PipelineKernel, advance
from ...audio.conditioner import Conditioner
from ...contracts.stage import Chunk
from ...frontend.filterbank import HOP, OVERHANG, SAMPLE_RATE, filterbank_settings
from ...util.arrays import Floats
from .geometry import ROWS_PER_FRAME
from .network import Network, Scores
from .profile import Profile
from .recurrent import RecurrentNetwork
from .suppressor import WARM_UP_ROWS

_log = logging.getLogger(__name__)


class FeaturePipeline:
    def __init__(
        self,
        network: Network | None,
        sample_rate: float = SAMPLE_RATE,
        channels: int = 1,
        profile: Profile | None = None,
        suppressor: RecurrentNetwork | None = None,
        skip_silence: bool = False,
    ) -> None:
        """With no `network`, it stops at the filterbank."""
        self.network, self._conditioner, self._rate = network, Conditioner(sample_rate, channels), sample_rate
        self._kernel = PipelineKernel(*filterbank_settings(profile.warp if profile else 1.0))
        if suppressor:
            weights = suppressor.levels, suppressor.scales, suppressor.biases
            self._kernel.use_suppressor(suppressor.sizes.tolist(), *weights, WARM_UP_ROWS)
        if network:
            # The profile's band shift was learned together with the adapter, so it is for this network alone.
            gains = (10 ** np.clip(profile.band_shift, -3, 3)).tolist() if profile else None
            state = network.new_state(_adapter(profile, network))
            self._kernel.use_network(network.geometry, state, network.silence.states, skip_silence, gains)
        self._chunk_frames = network.geometry.chunk_rows * HOP * sample_rate / SAMPLE_RATE if network else 0.0
        self._samples: list[Floats] = []  # In the kernel, and not yet part of a chunk.
        self._queued: list[tuple[Floats, int, int]] = []  # Each chunk's samples, and where its rows and blocks end.
        self._frames_taken = self._rows_given = self._blocks_given = self.queued_blocks = 0
        self.search_callback: object | None = None
        """A search's native callback. The next `step` advances that search over the new scores."""
        self.chunks: list[Chunk] = []
        """What the last `step` has made."""

    def accept(self, frames: Floats, at_once: bool = False) -> bool:
        """True when a chunk is queued for `step`: if the frames complete a block of scores, or `at_once`."""
        is_short = len(frames) < self.frames_wanted
        self._frames_taken += len(frames)
        if is_short and not at_once:
            self._conditioner.hold(frames)
            return False
        return self._queue(self._conditioner.process(frames), at_once)

    @property
    def frames_wanted(self) -> int:
        """A lower bound on the input frames that the next block still needs."""
        due = (self._blocks_given + self.queued_blocks + 1) * self._chunk_frames
        return max(int(due) + 1 - self._frames_taken, 0)

    @property
    def has_one_whole_block(self) -> bool:
        """Whether exactly one block is queued, and it lies past the network's delay."""
        geometry = self.network.geometry if self.network and self.queued_blocks == 1 else None
        return geometry is not None and self._blocks_given * geometry.frames >= geometry.delay_frames

    def drop_queued(self) -> None:
        self._queued, self.queued_blocks = [], 0

    def process(self, frames: Floats) -> Chunk:
        self.accept(frames, at_once=True)
        return self._step_alone()

    def finish(self) -> Chunk:
        self._push(self._conditioner.finish())
        rows = self._rows_given + self._kernel.push(np.zeros(OVERHANG, np.float32))[0]
        unwanted = 0
        if self.network:
            # Silence pushes the last scores out, and those of the silence itself are cut off.
            geometry = self.network.geometry
            frames = rows // ROWS_PER_FRAME + geometry.delay_frames
            unwanted = -frames % geometry.frames
            self._kernel.pad((frames + unwanted) * ROWS_PER_FRAME - rows)
        self._queue(np.zeros(0, np.float32), at_once=True)
        samples, features, blocks, _ = self._step_alone()
        if blocks and unwanted:
            blocks[-1] = blocks[-1].between(0, len(blocks[-1].states) - unwanted)
        return Chunk(samples, features, [block for block in blocks if len(block.states)], is_last=True)

    def whole(self, wave: Floats) -> Chunk:
        """Process a whole mono recording."""
        most, rest = self.process(wave[:, None]), self.finish()
        samples, rows = np.concatenate([most.samples, rest.samples]), np.concatenate([most.rows, rest.rows])
        return Chunk(samples, rows, most.blocks + rest.blocks, is_last=True)

    def _step_alone(self) -> Chunk:
        self.search_callback = None
        NetworkBatcher(self.network).step([self])
        return self.chunks.pop()

    def _push(self, samples: Floats) -> tuple[int, int]:
        self._samples.append(samples)
        return self._kernel.push(samples)

    def _queue(self, samples: Floats, at_once: bool) -> bool:
        rows, blocks = self._push(samples)
        if blocks == self.queued_blocks and not at_once:
            return False
        self._queued.append((samples if len(self._samples) == 1 else np.concatenate(self._samples), rows, blocks))
        self._samples, self.queued_blocks = [], blocks
        return True

    def _chunks(self, rows: Floats, blocks: list[Floats | None]) -> list[Chunk]:
        chunks, first_row, first_block = list[Chunk](), 0, 0
        for samples, end_row, end_block in self._queued:
            # Audio that came after the last queued chunk may have given some more rows.
            own_rows = rows[first_row : end_row if len(chunks) + 1 < len(self._queued) else None]
            chunks.append(Chunk(samples, own_rows, self._scores(blocks[first_block:end_block]), False))
            first_row, first_block = end_row, end_block
        self.drop_queued()
        self._rows_given += len(rows)
        return chunks

    def _scores(self, blocks: list[Floats | None]) -> list[Scores]:
        """Frame n of all that this returns is the nth 20 ms of the audio."""
        found = []
        for block in blocks:
            assert self.network
            geometry = self.network.geometry
            scores = self.network.silence if block is None else Scores(geometry, block)
            early = geometry.delay_frames - self._blocks_given * geometry.frames
            self._blocks_given += 1
            if early < geometry.frames:
                found.append(scores.between(early, geometry.frames) if early > 0 else scores)
        return found


class NetworkBatcher(NamedTuple):
    network: Network | None

    def step(self, pipelines: Sequence[FeaturePipeline]) -> None:
        """Take their queued chunks from samples to best paths, in one call without the GIL."""
        kernels, searches = [each._kernel for each in pipelines], [each.search_callback for each in pipelines]
        done = advance(kernels, self.network.backend if self.network else None, searches)
        for pipeline, own in zip(pipelines, done, strict=True):
            pipeline.chunks = pipeline._chunks(*own)


def _adapter(profile: Profile | None, network: Network) -> Floats | None:
    if profile and profile.fits(network):
        return np.array(profile.adapter, np.float32)
    if profile:
        _log.warning("The profile is for another model, so only part of it is used. Run `streamrec adapt` again.")
    return None


def score_recording(network: Network, wave: Floats, profile: Profile | None = None) -> Floats:
    """State log posteriors for a whole mono recording at 16 kHz."""
    blocks = FeaturePipeline(network, profile=profile).whole(wave).blocks
    return np.concatenate([np.zeros((0, network.states), np.float32), *(block.states for block in blocks)])
