"""A Whisper encoder: as it is, and as the start of ours, with relative positions in place of its absolute ones."""

from pathlib import Path

import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

from ...errors import ConfigError
from ...hybrid.acoustic.layout import BLOCK_FRAMES
from .network import (
    HEAD_WIDTH,
    WINDOW_FRAMES,
    Layer,
    Network,
    NetworkShape,
    attention_mask,
    chunk_offsets,
    position_index,
)

_LAYER_PARTS = {
    "attention_norm": "self_attn_layer_norm",
    "merge": "self_attn.out_proj",
    "feed_norm": "final_layer_norm",
    "expand": "fc1",
    "contract": "fc2",
}
_POSITIONS_USED, _MOST_PIECES = 500, 8
_HELD_POSITION = 100
"""Every frame gets this position's embedding. The mean embedding is unlike any real one, and works far worse."""


def _encoder_weights(source: str) -> dict[str, Tensor]:
    try:
        local = Path(source) / "model.safetensors"
        weights = load_file(local if local.exists() else hf_hub_download(source, "model.safetensors"))
    except Exception as cause:  # The hub client raises a different type for each way of failing.
        raise ConfigError(
            f"Cannot load the pretrained encoder {source!r}: {cause}. "
            "Name a Whisper model on huggingface.co, or a folder that holds its model.safetensors."
        ) from cause
    prefix = "model.encoder."
    return {name.removeprefix(prefix): value.float() for name, value in weights.items() if name.startswith(prefix)}


def from_whisper(source: str, states: int, phones: int, attributes: int, rows: Tensor, example: Tensor) -> Network:
    """`rows` and `example` are a batch of speech, on which Whisper's attention is measured."""
    network, positions = _with_whisper_weights(source, states, phones, attributes)
    with torch.no_grad():
        _fit_attention(network, positions, rows, example)
    return network


class OfflineEncoder:
    """Whisper's encoder as published, on 10 s at a time: every frame attends to every other."""

    def __init__(self, source: str) -> None:
        self._network, self._positions = _with_whisper_weights(source, 1, 0, 0)

    @torch.no_grad()
    def encode(self, rows: Tensor) -> Tensor:
        """One vector for each frame of the streaming encoder."""
        frames = self._network.convolve(rows)
        count, pieces = len(frames), -(-len(frames) // _POSITIONS_USED)
        frames = frames[torch.arange(pieces * _POSITIONS_USED) % count] + self._positions.repeat(pieces, 1)
        for layer in self._network.layers:
            assert isinstance(layer, Layer)
            frames = _original_layer(layer, frames)[0]
        encoded: Tensor = self._network.final_norm(frames[:count]).view(count // 2, 2, -1).mean(1)
        return encoded


def _with_whisper_weights(source: str, states: int, phones: int, attributes: int) -> tuple[Network, Tensor]:
    """The network, and Whisper's position embeddings."""
    whisper = _encoder_weights(source)
    layers = sum(name.endswith("fc1.bias") for name in whisper)
    network = Network(NetworkShape(len(whisper["conv1.bias"]), layers, states, phones, attributes))
    positions = whisper["embed_positions.weight"][:_POSITIONS_USED]
    weights = {
        "first_convolution.weight": whisper["conv1.weight"].mT.flatten(1),
        "first_convolution.bias": whisper["conv1.bias"],
        "second_convolution.weight": whisper["conv2.weight"].mT.flatten(1),
        "second_convolution.bias": whisper["conv2.bias"],
        "offset": positions[_HELD_POSITION],
    }
    for kind in ("weight", "bias"):
        weights[f"final_norm.{kind}"] = whisper[f"layer_norm.{kind}"]
        for n in range(layers):
            for ours, theirs in _LAYER_PARTS.items():
                weights[f"layers.{n}.{ours}.{kind}"] = whisper[f"layers.{n}.{theirs}.{kind}"]
            no_bias = torch.zeros(network.shape.width)
            parts = [whisper.get(f"layers.{n}.self_attn.{part}_proj.{kind}", no_bias) for part in "qkv"]
            weights[f"layers.{n}.project.{kind}"] = torch.cat(parts)
    network.load_state_dict(weights, strict=False)
    return network, positions


def _original_layer(layer: Layer, frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Run the layer as Whisper did, where every frame sees every other. Returns output, attention and values."""
    projected = layer.project(layer.attention_norm(frames))
    query, key, value = projected.view(-1, _POSITIONS_USED, 3, layer.heads, HEAD_WIDTH).permute(2, 0, 3, 1, 4)
    attention = (query @ key.mT * HEAD_WIDTH**-0.5).softmax(-1)
    frames = frames + layer.merge((attention @ value).transpose(1, 2).reshape(frames.shape))
    return frames + layer.contract(functional.gelu(layer.expand(layer.feed_norm(frames)))), attention, value


def _fit_attention(network: Network, positions: Tensor, rows: Tensor, example: Tensor) -> None:
    """Give each head the share of attention at each distance that it had in Whisper, and the rest to its sink."""
    original = network.convolve(rows)
    pieces = min(max(len(original) // _POSITIONS_USED, 1), _MOST_PIECES)
    original = original[torch.arange(pieces * _POSITIONS_USED) % len(original)] + positions.repeat(pieces, 1)
    frames, mask = network.embed(rows), attention_mask(example)
    our_time = torch.arange(_POSITIONS_USED) // 2
    offsets = our_time - our_time[:, None]
    from_block = our_time - our_time[:, None] // BLOCK_FRAMES * BLOCK_FRAMES
    in_view = (from_block >= BLOCK_FRAMES - WINDOW_FRAMES) & (from_block < BLOCK_FRAMES)

    def by_distance(attention: Tensor, offsets: Tensor) -> Tensor:
        total = torch.zeros(len(attention), WINDOW_FRAMES + BLOCK_FRAMES - 1)
        return total.index_add(1, position_index(offsets).flatten(), attention.flatten(1)) / len(offsets) + 1e-4

    for layer in network.layers:
        assert isinstance(layer, Layer)
        original, attention, values = _original_layer(layer, original)
        wanted, outside = by_distance(attention.mean(0) * in_view, offsets), attention * ~in_view
        sink_share = outside.sum(3).mean((0, 2))[:, None, None] + 1e-4
        layer.sink_value[:] = (outside @ values).mean((0, 2))[:, None] / sink_share
        logits = layer.logits_and_values(frames)[0] + mask
        for _ in range(15):
            ours = (logits + layer.bias_for(chunk_offsets())).softmax(-1).mean(0)
            layer.position_bias.add_((wanted / by_distance(ours[..., :-1], chunk_offsets())).log())
            layer.sink_bias.add_((sink_share / (ours[..., -1:].mean(1, keepdim=True) + 1e-4)).log())
        frames = layer(frames, mask)
