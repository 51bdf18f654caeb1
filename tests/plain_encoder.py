"""The encoder in floats, over a whole recording at once. It is the reference for both back ends."""

import math

import numpy as np

from streamrec.hybrid.acoustic.layout import INPUT_SCALE, INPUT_SHIFT
from streamrec.hybrid.acoustic.vetting import stored_tensors


def log_softmax(values):
    values = values - values.max(axis=-1, keepdims=True)
    return values - np.log(np.exp(values).sum(axis=-1, keepdims=True))


def gelu(x):
    return x / 2 * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3)))


def windows(rows, size, stride=1):
    return np.array([rows[start : start + size].ravel() for start in range(0, len(rows) - size + 1, stride)])


def plain_heads(graph, chunks, adapters):
    """Each chunk of 19 rows has its own adapter. A chunk attends to itself and the 12 before."""
    tensors = stored_tensors(graph)

    def floats(name):
        return np.frombuffer(tensors[name], "<f4")

    def linear(name, rows):
        weights = np.frombuffer(tensors[f"{name}.levels"], np.uint8).reshape(rows.shape[1], -1) - np.float32(128)
        return rows.astype("f") @ weights * floats(f"{name}.scales") + floats(f"{name}.bias")

    def norm(name, x):
        centred = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return centred * floats(f"{name}.weight") + floats(f"{name}.bias")

    once = gelu(linear("first_convolution", np.vstack([windows(c * INPUT_SCALE + INPUT_SHIFT, 3) for c in chunks])))
    twice = gelu(linear("second_convolution", np.vstack([windows(c, 3, 2) for c in np.split(once, len(chunks))])))
    x, sites = (twice[::2] + twice[1::2]) / 2 + floats("offset"), np.repeat(adapters, 4, axis=0).swapaxes(0, 1)
    frame = np.arange(len(x))
    chunks_back, position = frame[:, None] // 4 - frame // 4, (frame - frame[:, None] + 51).clip(0, 54)
    for layer in range(len(sites) // 2 - 1):
        name, x = f"layers.{layer}", x * (1 + sites[2 * layer]) + sites[2 * layer + 1]
        projected = linear(f"{name}.project", norm(f"{name}.attention_norm", x))
        query, key, value = projected.reshape(len(x), 3, -1, 64).transpose(1, 2, 0, 3)
        sink_key, sink_value = (floats(f"{name}.sink_{part}").reshape(-1, 1, 64) for part in ("key", "value"))
        logits = query @ key.swapaxes(1, 2) / 8 + floats(f"{name}.position_bias").reshape(-1, 55)[:, position]
        logits[:, (chunks_back < 0) | (chunks_back > 12)] = -1e4
        sink = query @ sink_key.swapaxes(1, 2) / 8 + floats(f"{name}.sink_bias")[:, None, None]
        heard = np.exp(log_softmax(np.dstack([logits, sink]))) @ np.hstack([value, sink_value])
        x = x + linear(f"{name}.merge", np.hstack(heard))
        x = x + linear(f"{name}.contract", gelu(linear(f"{name}.expand", norm(f"{name}.feed_norm", x))))
    x = norm("final_norm", x) * (1 + sites[-2]) + sites[-1]
    hidden = gelu(linear("head_hidden", windows(np.pad(x, [(2, 0), (0, 0)]), 3)))
    bottleneck = linear("head_bottleneck", hidden).reshape(2 * len(x), -1)
    return {
        "states": log_softmax(linear("head_states", bottleneck)),
        "phones": log_softmax(linear("head_phones", hidden).reshape(4 * len(x), -1)),
        "attributes": linear("head_attributes", hidden).reshape(2 * len(x), -1),
        "bottleneck": bottleneck,
    }
