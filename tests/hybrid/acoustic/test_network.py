import os
import platform
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_encoder import plain_heads
from support import ROOT, WEATHER, audio, hear, text_of

from streamrec import ConfigError, Model
from streamrec._kernels.encoder import SUPPORTED_ISAS, multiply, pack
from streamrec.frontend.filterbank import SILENT_ROW, log_mel
from streamrec.hybrid.acoustic.backends import NativeBackend, OnnxBackend, best_isa
from streamrec.hybrid.acoustic.network import Network

needs_avx2 = pytest.mark.skipif(not SUPPORTED_ISAS, reason="The kernel needs AVX2.")


def network_on(backend, model):
    return Network(model.network.path, model.network.states, len(model.manifest.phones), backend=backend)


def chunks_of(name):
    rows = log_mel(audio(name))
    return [rows[start : start + 19] for start in range(0, len(rows) - 19, 16)]


def run(network, chunks, adapter=None):
    state = network.new_state(adapter)
    return [network.score([state], [rows])[0] for rows in chunks]


@needs_avx2
@pytest.mark.parametrize("kind", ["normal", "outliers", "largest", "alternating"])
def test_every_product_kernel_gives_the_same_bits_close_to_the_true_product(kind):
    random = np.random.default_rng(0)
    weights, rows = random.normal(0, 30, (200, 37)).clip(-127, 127).round(), random.normal(0, 1, (7, 200))
    if kind == "outliers":
        rows[:, ::17] *= 50
    elif kind != "normal":  # The worst cases for sums of 16 bits.
        signs = np.resize([1, 1 if kind == "largest" else -1], 200)
        weights, rows = np.outer(signs, np.resize([127, -127], 37)), np.outer(np.arange(-3, 4), signs)
    packed, rows = pack((weights + 128).astype(np.uint8)), rows.astype("f")
    plain, exact = multiply("plain", rows, packed, 37), rows @ weights
    assert np.abs(plain - exact).max() < 0.06 * exact.std()
    for isa in SUPPORTED_ISAS:
        assert np.array_equal(multiply(isa, rows, packed, 37), plain)


@needs_avx2
@pytest.mark.skipif(not shutil.which("g++") or platform.system() != "Linux", reason="needs g++")
def test_the_vnni_kernels_agree_when_their_instructions_are_emulated(tmp_path):
    source, flags = Path(__file__).with_name("emulated_vnni.cpp"), ["-std=c++17", "-O1", "-mavx2", "-mfma", "-w"]
    subprocess.run(["g++", *flags, "-Wno-psabi", f"-I{ROOT / 'ext'}", source, "-o", tmp_path / "check"], check=True)
    assert subprocess.run([tmp_path / "check"], capture_output=True, text=True).stdout == "agree\n"


@needs_avx2
def test_the_kernel_runs_the_english_model_with_the_widest_instructions(monkeypatch):
    monkeypatch.delenv("STREAMREC_BACKEND", raising=False)
    assert isinstance(Model.load().network.backend, NativeBackend) and best_isa() == SUPPORTED_ISAS[-1]


@pytest.mark.parametrize("backend", [pytest.param(NativeBackend, marks=needs_avx2), OnnxBackend])
def test_each_back_end_computes_the_encoder(model, backend):
    network, chunks = network_on(backend, model), chunks_of("story")
    assert network.geometry == model.network.geometry
    adapter = np.random.default_rng(0).normal(0, 0.1, network.adapter_shape).astype("f")
    blocks, rested = run(network, chunks, adapter), np.full((19, 80), SILENT_ROW)
    exact = plain_heads(network.path.read_bytes(), [rested, *chunks], [0 * adapter] + [adapter] * len(chunks))
    for head, wanted in exact.items():
        found = np.concatenate([getattr(block, head) for block in blocks])
        # Both round their activations to 8 bits.
        assert np.abs(found - wanted[-len(found) :]).mean() < 0.02 * wanted.std()


@pytest.mark.parametrize("backend", [pytest.param(NativeBackend, marks=needs_avx2), OnnxBackend])
def test_a_streams_scores_do_not_depend_on_its_batch(model, backend):
    network, streams = network_on(backend, model), [chunks_of(name)[:4] for name in ("weather", "lights", "order")]
    states = [network.new_state() for _ in streams]
    together = network.score(states * 4, [chunks[index] for index in range(4) for chunks in streams])
    for number, chunks in enumerate(streams):
        for alone, batched in zip(run(network, chunks), together[number::3], strict=True):
            assert np.array_equal(alone.states, batched.states)


def test_speech_is_recognized_on_onnxruntime(model, monkeypatch):
    monkeypatch.setenv("STREAMREC_BACKEND", "onnxruntime")
    loaded = Model.load()
    assert isinstance(loaded.network.backend, OnnxBackend)
    assert text_of(hear(loaded, audio(3, "weather"))) == WEATHER
    monkeypatch.setenv("STREAMREC_BACKEND", "cuda")
    with pytest.raises(ConfigError, match="onnxruntime"):
        Model.load()


@needs_avx2
def test_weights_are_mapped_from_a_cache_that_mends_itself(model, tmp_path, monkeypatch):
    def scores():
        network = network_on(NativeBackend, model)
        return network, run(network, chunks_of("yes"))[-1].states

    monkeypatch.delenv("STREAMREC_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    network, wanted = scores()
    (file,) = (tmp_path / "streamrec" / "encoders").iterdir()
    assert not os.path.exists("/proc/self/maps") or str(file) in Path("/proc/self/maps").read_text()
    good = file.read_bytes()
    for damaged in (good[:1000], good[:5000] + bytes(5000) + good[10000:]):
        file.unlink()
        file.write_bytes(damaged)
        assert np.array_equal(scores()[1], wanted) and file.read_bytes() == good
    monkeypatch.setenv("STREAMREC_CACHE", str(tmp_path / "chosen"))
    assert np.array_equal(scores()[1], wanted) and (tmp_path / "chosen/encoders" / file.name).read_bytes() == good
    monkeypatch.setenv("STREAMREC_CACHE", str(file))  # No folder can be made there.
    assert np.array_equal(scores()[1], wanted)
    assert text_of(hear(replace(model, network=network), audio("weather"))) == WEATHER
