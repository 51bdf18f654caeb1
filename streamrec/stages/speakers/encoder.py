"""Turns speech into an embedding of its voice, with Resemblyzer's encoder or any ONNX speaker model."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from ...errors import ModelError
from ...frontend.filterbank import HOP, SAMPLE_RATE, WINDOW
from ...util.arrays import Floats
from . import resemblyzer
from .space import VoiceSpace

Features = Callable[[Floats], Floats]

_LEVEL = 10 ** (-30 / 20)
_SHORTEST_SAMPLES = SAMPLE_RATE // 4
_KALDI_BANDS, _KALDI_TRANSFORM = 80, 512
_LOADING = threading.Lock()


class Encoder:
    """Shared by all streams. Without `features`, the shape of the graph's input says which it takes."""

    def __init__(self, graph: bytes, name: str, space: VoiceSpace, features: Features | None = None) -> None:
        import onnxruntime

        self.name, self.space = name, space
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern, options.log_severity_level = False, 4  # It would keep a plan for each length.
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        (self._input,) = self._session.get_inputs()
        self._features = features or (kaldi_filterbank if self._input.shape[-1] == _KALDI_BANDS else np.asarray)
        self.size = len(self.embed(np.zeros(0, np.float32)))

    def embed(self, samples: Floats) -> Floats:
        """A unit vector for speech at 16 kHz, whatever its level."""
        if len(samples) < _SHORTEST_SAMPLES:
            samples = np.resize(samples, _SHORTEST_SAMPLES)
        features = self._features(samples * np.float32(_LEVEL / (samples.std() + 1e-9)))
        features = features.reshape((1,) * (len(self._input.shape) - features.ndim) + features.shape)
        embedding = np.nan_to_num(self._session.run(None, {self._input.name: features})[-1].ravel())
        unit: Floats = embedding / (np.linalg.norm(embedding) + 1e-9)
        return unit


def kaldi_filterbank(samples: Floats) -> Floats:
    """Kaldi's 80 log mel energies less their mean, as the models of WeSpeaker and 3D-Speaker take them."""
    frames = np.lib.stride_tricks.sliding_window_view(samples * 32768, WINDOW)[::HOP]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames -= 0.97 * np.hstack([frames[:, :1], frames[:, :-1]])
    powers = np.abs(np.fft.rfft(frames * np.hamming(WINDOW), _KALDI_TRANSFORM)) ** 2
    energies = np.log(np.maximum(powers @ _kaldi_filters().T, np.finfo(np.float32).eps))
    return np.asarray(energies - energies.mean(axis=0), np.float32)


@cache
def _kaldi_filters() -> Floats:
    bins = np.log1p(np.fft.rfftfreq(_KALDI_TRANSFORM, 1 / SAMPLE_RATE) / 700)
    edges = np.linspace(np.log1p(20 / 700), bins[-1], _KALDI_BANDS + 2)
    return np.array([np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(_KALDI_BANDS)], np.float32)


def load_encoder(path: str | None = None) -> Encoder:
    """The ONNX model at `path`, or else Resemblyzer's. Raises ModelError."""
    file = Path(path) if path else resemblyzer.VOICES.path(resemblyzer.CHECKPOINT)
    with _LOADING:
        return _loaded(file, file.is_file() and file.stat().st_mtime_ns, is_own=bool(path))


@lru_cache(2)
def _loaded(file: Path, written: int, is_own: bool) -> Encoder:
    if not is_own:
        if not resemblyzer.VOICES.is_installed():
            raise ModelError("The model that tells voices apart is not here. Run `streamrec models get speakers`.")
        space = VoiceSpace.load(Path(__file__).with_name("resemblyzer.json"))
        return Encoder(resemblyzer.graph(), resemblyzer.VOICES.source, space, resemblyzer.mel_powers)
    if not file.is_file():
        raise ModelError(f"There is no file {file}. Set speaker_model to an ONNX speaker model, or leave it out.")
    graph, space = file.read_bytes(), VoiceSpace.load(file.with_suffix(".json"))
    try:
        encoder = Encoder(graph, hashlib.sha256(graph).hexdigest(), space)
        noise = np.random.default_rng(0).standard_normal(SAMPLE_RATE, np.float32)
        np.stack([space.statistics(encoder.embed(each), 1) for each in (noise, noise[:1])])
    except Exception as cause:  # Those of onnxruntime have no other common base.
        raise ModelError(
            f"{file} is no speaker model that fits: {str(cause)[:200]}. It needs one input, of samples or of 80 "
            "filterbank energies for each frame, and the embedding as its last output."
        ) from cause
    return encoder
