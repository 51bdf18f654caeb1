"""Quantizes a Whisper model from the hub's layout into the stored form, and measures its padding."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from tokenizers import Tokenizer

from ..frontend.log_mels import log_mels, normalized
from ..util.arrays import Array, Floats
from .checkpoint import Checkpoint
from .model import Whisper
from .spec import FRAME_SAMPLES, PADDING_STRIDE
from .weights import PANEL, TOKENIZER, write_weights

_SHORT_UTTERANCES = Path(__file__).with_name("padding.opus")
"""Synthesized speech, after which the padding is measured."""
_UTTERANCE_SECONDS = ((0.0, 0.8), (0.8, 3.6), (3.6, 9.5))
_ROWS_AT_ONCE = 2048

Named = Iterator[tuple[str, Array]]


def convert(source: Path, out: Path, name: str) -> None:
    """Quantize a model in the hub's layout into an empty folder, and measure its padding."""
    checkpoint = Checkpoint(source)
    (out / TOKENIZER).write_bytes(checkpoint.tokenizer.to_str().encode())
    tensors = itertools.chain(_piece_table(checkpoint.tokenizer, checkpoint.spec.tokens), _quantized(checkpoint))
    write_weights(out, name, checkpoint.spec, tensors)
    write_weights(out, name, checkpoint.spec, [("padding", _padding(Whisper(out)))])


def _padding(whisper: Whisper) -> Array:
    """The padding's keys and values: each position's mean over the utterances that have ended by then."""
    spec, (speech, rate) = whisper.spec, soundfile.read(_SHORT_UTTERANCES, dtype="float32")
    positions, layers = np.arange(0, spec.frames, PADDING_STRIDE), spec.encoder_layers + spec.decoder_layers
    sums, counts = np.zeros((layers, 2, len(positions), spec.width), np.float32), np.zeros((len(positions), 1))
    cache = whisper.backend.new_cache(spec.frames)
    for number, (start, end) in enumerate(_UTTERANCE_SECONDS):
        samples = speech[round(start * rate) : round(end * rate)]
        mels = log_mels(samples, -2, 2 * spec.frames + 1, spec.bands)
        whisper.encode(cache, normalized(mels, float(mels.max())), 0)
        is_padding = (positions[:, None] * FRAME_SAMPLES > len(samples) + rate // 2) | (number == 0)
        counts += is_padding
        for layer in range(layers):
            sums[layer] += whisper.backend.keys_and_values(cache, layer)[:, positions] * is_padding
    return (sums / counts).astype(np.float16)


def _piece_table(tokenizer: Tokenizer, count: int) -> Named:
    """Each token's bytes, so that recognition need not load the tokenizer. Special tokens have none."""
    # GPT-2 writes each byte as a printable character: itself if it is one, and else the next one from 256 on.
    printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
    others = [byte for byte in range(256) if byte not in printable]
    to_byte = {chr(byte): byte for byte in printable} | {chr(256 + n): byte for n, byte in enumerate(others)}
    names = (tokenizer.id_to_token(token) or "" for token in range(count))
    pieces = [b"" if name.startswith("<|") else bytes(to_byte[c] for c in name if c in to_byte) for name in names]
    yield "pieces", np.frombuffer(b"".join(pieces), np.uint8)
    yield "piece_starts", np.cumsum([0, *map(len, pieces)], dtype=np.int32)


def _quantized(checkpoint: Checkpoint) -> Named:
    """One tensor at a time, so that a large model needs little memory."""
    spec, width = checkpoint.spec, checkpoint.spec.width
    for name, inputs in ("conv1", spec.bands), ("conv2", width):
        kernel = checkpoint.tensor(f"encoder.{name}.weight", width, inputs, 3).transpose(0, 2, 1).reshape(width, -1)
        yield from _linear(name, kernel, checkpoint.tensor(f"encoder.{name}.bias", width))
    sides = ("encoder", spec.encoder_layers, spec.frames), ("decoder", spec.decoder_layers, spec.positions)
    for side, layers, positions in sides:
        yield f"{side}.positions", checkpoint.tensor(f"{side}.embed_positions.weight", positions, width)
        yield f"{side}.norm", _norm(checkpoint, f"{side}.layer_norm")
        for number in range(layers):
            yield from _layer(checkpoint, f"{side}.layers.{number}.", f"{side}.{number}.")
    embeddings = checkpoint.tensor("decoder.embed_tokens.weight", spec.tokens, width)
    output = checkpoint.tensor("proj_out.weight", spec.tokens, width) if "proj_out.weight" in checkpoint else embeddings
    yield from _linear("output", output, np.zeros(spec.tokens, np.float32))
    if output is not embeddings and not np.array_equal(output, embeddings):
        yield from _linear("embeddings", embeddings, np.zeros(spec.tokens, np.float32))


def _norm(checkpoint: Checkpoint, name: str) -> Floats:
    return np.stack([checkpoint.tensor(f"{name}.{part}", checkpoint.spec.width) for part in ("weight", "bias")])


def _layer(checkpoint: Checkpoint, given: str, stored: str) -> Named:
    width, hidden = checkpoint.spec.width, checkpoint.shape(f"{given}fc1.bias")[0]
    norms = {"attention_norm": "self_attn_layer_norm", "mlp_norm": "final_layer_norm"}
    # The parts that are joined into one matrix, and each one's outputs and inputs.
    matrices = {
        "qkv": (["self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"], width, width),
        "attention_out": (["self_attn.out_proj"], width, width),
        "mlp_in": (["fc1"], hidden, width),
        "mlp_out": (["fc2"], width, hidden),
    }
    if stored.startswith("decoder"):
        norms["cross_norm"] = "encoder_attn_layer_norm"
        matrices["cross_query"] = ["encoder_attn.q_proj"], width, width
        matrices["cross_kv"] = ["encoder_attn.k_proj", "encoder_attn.v_proj"], width, width
        matrices["cross_out"] = ["encoder_attn.out_proj"], width, width
    for name, own in norms.items():
        yield stored + name, _norm(checkpoint, given + own)
    for name, (parts, outputs, inputs) in matrices.items():
        weight = np.concatenate([checkpoint.tensor(f"{given}{part}.weight", outputs, inputs) for part in parts])
        biases = [
            np.zeros(outputs, "f") if part.endswith("k_proj") else checkpoint.tensor(f"{given}{part}.bias", outputs)
            for part in parts
        ]
        yield from _linear(stored + name, weight, np.concatenate(biases))


def _linear(name: str, weight: Floats, bias: Floats) -> Named:
    """Each output has its own scale. The int8 layout: output panel, input pair, output, input of the pair."""
    outputs, inputs = weight.shape
    quantized = np.zeros((outputs + -outputs % PANEL, inputs + inputs % 2), np.int8)
    scales = np.maximum(np.maximum(weight.max(axis=1), -weight.min(axis=1)), 1e-12) / np.float32(127)
    for first in range(0, outputs, _ROWS_AT_ONCE):
        rows = slice(first, min(first + _ROWS_AT_ONCE, outputs))
        quantized[rows, :inputs] = np.rint(weight[rows] / scales[rows, None])
    yield f"{name}.levels", quantized.reshape(len(quantized) // PANEL, PANEL, -1, 2).transpose(0, 2, 1, 3)
    yield f"{name}.scales", np.pad(scales, (0, -outputs % PANEL))
    yield f"{name}.bias", np.pad(bias, (0, -outputs % PANEL))
