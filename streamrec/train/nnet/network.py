"""The streaming network in torch: a block-causal transformer encoder with heads for states, phones and attributes."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..._kernels.product import product as integer_product
from ...frontend.filterbank import BANDS
from ...hybrid.acoustic.layout import (
    BLOCK_FRAMES,
    DELAY_FRAMES,
    INPUT_SCALE,
    INPUT_SHIFT,
    PAST_FRAMES,
    ROWS_PER_FRAME,
    SCORES_PER_FRAME,
)

HEAD_WIDTH = 64
WINDOW_FRAMES = PAST_FRAMES + BLOCK_FRAMES
_HIDDEN, _BOTTLENECK = 512, 192


@dataclass(frozen=True)
class NetworkShape:
    width: int
    layers: int
    states: int
    phones: int
    attributes: int
    """With `phones` and `attributes` both 0, it has only the head for states."""


def product(left: Tensor, right: Tensor, rough: bool = False) -> Tensor:
    return torch.from_numpy(integer_product(left.detach().numpy(), right.detach().numpy(), rough))


class _Affine(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, weight: Tensor, bias: Tensor, rough: bool, is_head: bool) -> Tensor:
        context.save_for_backward(rows, weight)
        context.rough = not is_head
        return product(rows, weight.T, rough).add_(bias)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (gradient,), (rows, weight) = gradients, context.saved_tensors
        gradient = gradient.contiguous()
        row_gradient = product(gradient, weight, context.rough) if context.needs_input_grad[0] else None
        if not context.needs_input_grad[1]:
            return row_gradient, None, None, None, None
        return row_gradient, product(gradient.T, rows, context.rough), gradient.sum(0), None, None


class Linear(nn.Linear):
    rough = is_head = False

    def forward(self, rows: Tensor) -> Tensor:
        if torch.is_autocast_enabled("cpu") or not rows.is_cpu:
            return super().forward(rows)
        result: Tensor = _Affine.apply(rows.contiguous(), self.weight, self.bias, self.rough, self.is_head)  # type: ignore[no-untyped-call]
        return result


class Head(Linear):
    """Never in int8: a softmax's many small gradients would round to zero, and the logits would drift upwards."""

    is_head = True


class Layer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.attention_norm, self.feed_norm = nn.LayerNorm(width), nn.LayerNorm(width)
        self.project, self.merge = Linear(width, 3 * width), Linear(width, width)
        self.expand, self.contract = Linear(width, 4 * width), Linear(4 * width, width)
        self.heads = width // HEAD_WIDTH
        # Indexed by key minus query position, from the farthest past: relative, so a stream may be endless.
        self.position_bias = nn.Parameter(torch.zeros(self.heads, WINDOW_FRAMES + BLOCK_FRAMES - 1))
        # One more key and value, always in view, that stand for everything outside the window.
        self.sink_key, self.sink_value = (nn.Parameter(torch.zeros(self.heads, 1, HEAD_WIDTH)) for _ in range(2))
        self.sink_bias = nn.Parameter(torch.zeros(self.heads, 1, 1))

    def bias_for(self, offsets: Tensor) -> Tensor:
        """For queries by keys at these distances, and then the sink."""
        near = self.position_bias[:, position_index(offsets)]
        return torch.cat([near, self.sink_bias.expand(-1, len(offsets), 1)], 2)

    def logits_and_values(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Each chunk of PAST_FRAMES queries meets the keys of the chunk before, its own, and the sink."""
        projected = self.project(self.attention_norm(frames))
        query, key, value = projected.view(-1, PAST_FRAMES, 3, self.heads, HEAD_WIDTH).permute(2, 0, 3, 1, 4)
        key, value = (
            torch.cat([own.roll(1, 0), own, sink.to(own.dtype).expand(len(own), -1, -1, -1)], 2)
            for own, sink in ((key, self.sink_key), (value, self.sink_value))
        )
        return query @ key.mT * HEAD_WIDTH**-0.5, value

    def forward(self, frames: Tensor, mask: Tensor) -> Tensor:
        logits, values = self.logits_and_values(frames)
        weights = (logits + self.bias_for(chunk_offsets()) + mask).softmax(-1)
        frames = frames + self.merge((weights @ values).transpose(1, 2).reshape(frames.shape))
        result: Tensor = frames + self.contract(functional.gelu(self.expand(self.feed_norm(frames))))
        return result


def position_index(offsets: Tensor) -> Tensor:
    return offsets.clamp(1 - WINDOW_FRAMES, BLOCK_FRAMES - 1) + WINDOW_FRAMES - 1


def chunk_offsets() -> Tensor:
    return torch.arange(-PAST_FRAMES, PAST_FRAMES) - torch.arange(PAST_FRAMES)[:, None]


def attention_mask(example: Tensor) -> Tensor:
    """A frame sees what it would in a stream: its block and the recent past, within its own example."""
    block_start = torch.arange(PAST_FRAMES)[:, None] // BLOCK_FRAMES * BLOCK_FRAMES
    from_block = torch.arange(-PAST_FRAMES, PAST_FRAMES) - block_start
    chunks = example.view(-1, PAST_FRAMES)
    key_example = torch.cat([chunks.roll(1, 0), chunks], 1)
    key_example[0, :PAST_FRAMES] = -1
    seen = (from_block >= -PAST_FRAMES) & (from_block < BLOCK_FRAMES) & (chunks[:, :, None] == key_example[:, None])
    return functional.pad(torch.where(seen, 0.0, -1e4), (0, 1))[:, None]


class AcousticNetwork(nn.Module):
    shape: Any
    head_states: Head
    delay_frames = DELAY_FRAMES

    @property
    def adapter_shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def forward(self, rows: Tensor, example: Tensor, adapter: Tensor | None = None) -> tuple[Tensor, ...]:
        """The logits of the states come first."""
        raise NotImplementedError

    def use_int8_forward(self, rough: bool) -> None:
        """Whether all but the heads also use int8 in the forward pass, which is faster and a little noisy."""


class Network(AcousticNetwork):
    shape: NetworkShape

    def __init__(self, shape: NetworkShape) -> None:
        super().__init__()
        self.shape = shape
        self.first_convolution = Linear(3 * BANDS, shape.width)
        self.second_convolution = Linear(3 * shape.width, shape.width)
        self.offset = nn.Parameter(torch.zeros(shape.width))
        self.layers = nn.ModuleList(Layer(shape.width) for _ in range(shape.layers))
        self.final_norm = nn.LayerNorm(shape.width)
        self.head_hidden = Linear((DELAY_FRAMES + 1) * shape.width, _HIDDEN)
        self.head_bottleneck = Head(_HIDDEN, SCORES_PER_FRAME * _BOTTLENECK)
        self.head_states = Head(_BOTTLENECK, shape.states)
        if shape.phones:
            self.head_phones = Head(_HIDDEN, ROWS_PER_FRAME * shape.phones)
            self.head_attributes = Head(_HIDDEN, SCORES_PER_FRAME * shape.attributes)

    def use_int8_forward(self, rough: bool) -> None:
        for module in self.layers.modules():
            if isinstance(module, Linear):
                module.rough = rough

    def convolve(self, rows: Tensor) -> Tensor:
        """20 ms frames from filterbank rows, which begin with the OVERLAP_ROWS before the first block."""
        rows = rows * INPUT_SCALE + INPUT_SHIFT
        first = functional.gelu(self.first_convolution(torch.cat([rows[:-2], rows[1:-1], rows[2:]], 1)))
        return functional.gelu(self.second_convolution(torch.cat([first[:-2:2], first[1:-1:2], first[2::2]], 1)))

    def embed(self, rows: Tensor) -> Tensor:
        return self.convolve(rows).view(-1, 2, self.shape.width).float().mean(1) + self.offset

    @property
    def adapter_shape(self) -> tuple[int, int]:
        """A gain and a shift before each layer and before the heads. All zeros change nothing."""
        return 2 * (self.shape.layers + 1), self.shape.width

    def forward(self, rows: Tensor, example: Tensor, adapter: Tensor | None = None) -> tuple[Tensor, ...]:
        """Logits of states, phones and attributes for examples laid end to end.

        `example` names the one that each encoder frame belongs to; its length is a multiple of PAST_FRAMES.
        """
        return self.heads(self.hidden(rows, example, adapter))

    def hidden(self, rows: Tensor, example: Tensor, adapter: Tensor | None) -> Tensor:
        def adapted(frames: Tensor, site: int) -> Tensor:
            return frames if adapter is None else frames * (1 + adapter[2 * site]) + adapter[2 * site + 1]

        frames, mask = self.embed(rows), attention_mask(example).to(rows.device)
        for index, layer in enumerate(self.layers):
            frames = layer(adapted(frames, index), mask)
        frames = adapted(self.final_norm(frames), self.shape.layers)
        ahead = torch.cat([frames.roll(-step, 0) for step in range(DELAY_FRAMES + 1)], 1)
        return functional.gelu(self.head_hidden(ahead))

    def bottleneck(self, hidden: Tensor) -> Tensor:
        return self.head_bottleneck.forward(hidden).view(-1, _BOTTLENECK)

    def heads(self, hidden: Tensor) -> tuple[Tensor, ...]:
        states = self.head_states(self.bottleneck(hidden)).float()
        if not self.shape.phones:
            return (states,)
        return (
            states,
            self.head_phones(hidden).view(-1, self.shape.phones).float(),
            self.head_attributes(hidden).view(-1, self.shape.attributes).float(),
        )
