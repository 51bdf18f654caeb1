"""Both back ends against the plain reference, for each layout in which Whispers are published."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import audio, hear, of_type
from tiny_whisper import FRAMES, plain_whisper, write_whisper

from streamrec._kernels.whisper import allow_avx512
from streamrec.frontend.log_mels import log_mels, normalized
from streamrec.whisper.backend import TokenBatch
from streamrec.whisper.conversion import convert
from streamrec.whisper.model import Whisper, fastest_backend
from streamrec.whisper.portable import PortableBackend

LAYOUTS = {
    "usual": {},
    "English-only in float16": {"multilingual": False, "kind": "F16"},
    "128 bands in shards": {"bands": 128, "shards": 3},
    "distilled in bfloat16": {"decoder_layers": 1, "kind": "BF16"},
    "heads that the kernel lacks": {"width": 40},
}
TOKENS = [257, 258, 260, 263, 5, 80, 200]
either_backend = pytest.mark.parametrize("backend", [fastest_backend, PortableBackend])


def converted(tmp_path, backend, **layout):
    tensors = write_whisper(tmp_path / "hub", **layout)
    (tmp_path / "stored").mkdir()
    convert(tmp_path / "hub", tmp_path / "stored", "tiny")
    return tensors, Whisper(tmp_path / "stored", backend)


def encoded(whisper, wave, frames=FRAMES, threads=1):
    mels, cache = log_mels(wave, -2, 2 * frames + 1, whisper.spec.bands), whisper.backend.new_cache(frames)
    mels = normalized(mels, mels.max())
    mels[:2] = 0  # As a convolution pads.
    whisper.encode(cache, mels, 0, threads)
    return mels, cache


def token_batch(whisper, cache, tokens, parents=None, positions=None):
    spec, count = whisper.spec, len(tokens)
    return TokenBatch(
        cache,
        np.zeros((count, spec.decoder_layers, 2, spec.width), "f"),
        np.array(parents or range(-1, count - 1), np.int32),
        whisper.embeddings(np.array(tokens), np.array(positions or range(count))),
        np.zeros((count, len(whisper.suppression)), "f"),
        np.zeros((count, cache.frames), "f"),
    )


def error(ours, plain):
    return np.linalg.norm(ours - plain) / np.linalg.norm(plain - plain.mean())


@either_backend
@pytest.mark.parametrize("layout", LAYOUTS)
def test_logits_and_attention_match_the_reference(tmp_path, layout, backend):
    tensors, whisper = converted(tmp_path, backend, **LAYOUTS[layout])
    mels, cache = encoded(whisper, audio("story", "weather"))
    whisper.backend.decode([batch := token_batch(whisper, cache, TOKENS)])
    logits, attention = plain_whisper(tensors, mels[2:-1], TOKENS)
    assert error(batch.logits[:, : logits.shape[1]], logits) < 0.04
    assert error(batch.attention, sum(attention[place] for place in whisper.spec.alignment_heads)) < 0.08
    assert whisper.languages == (["de", "en"] if LAYOUTS[layout].get("multilingual", True) else ["en"])


@pytest.mark.skipif(not allow_avx512(True), reason="the processor has nothing wider than AVX2")
@pytest.mark.parametrize("count", range(1, 8))
def test_avx512_gives_the_same_bits_as_avx2(tmp_path, count):
    whisper, batches = converted(tmp_path, fastest_backend)[1], []
    for is_wide in False, True:
        assert allow_avx512(is_wide) == is_wide
        batches.append(token_batch(whisper, encoded(whisper, audio("weather"), 100 + count)[1], TOKENS[:count]))
        whisper.backend.decode([batches[-1]])
    assert batches[0].logits.any() and np.array_equal(batches[0].logits, batches[1].logits)


@either_backend
def test_a_result_depends_on_neither_threads_nor_branches_nor_other_streams(tmp_path, backend):
    whisper = converted(tmp_path, backend)[1]
    caches = [encoded(whisper, audio(name), 150)[1] for name in ("weather", "lights")]
    alone = [token_batch(whisper, cache, TOKENS) for cache in caches]
    for batch in alone:
        whisper.backend.decode([batch])
    together = [
        token_batch(whisper, encoded(whisper, audio(n), 150, threads=2)[1], TOKENS) for n in ("weather", "lights")
    ]
    whisper.backend.decode(together)
    crowd = [token_batch(whisper, caches[n % 2], TOKENS) for n in range(200)]
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(whisper.run_together, ([iter([each]) for each in crowd[n::50]] for n in range(50))))
    for number, batch in enumerate(together + crowd):
        assert np.array_equal(batch.logits, alone[number % 2].logits)
    whisper.backend.decode([tree := token_batch(whisper, caches[0], [257, 9, 258], [-1, 0, 0], [0, 1, 1])])
    assert error(tree.logits[2], alone[0].logits[1]) < 0.02 < error(alone[1].logits[1], alone[0].logits[1])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_model_that_babbles_still_gives_orderly_events(tmp_path, monkeypatch, model, layout):
    write_whisper(tmp_path / "hub", **LAYOUTS[layout])
    monkeypatch.setenv("STREAMREC_CACHE", str(tmp_path / "cache"))
    wave = audio("weather", 1, "yes")
    finals = of_type(hear(model, wave, config={"quality": str(tmp_path / "hub")}), "final")
    assert finals and {final.quality for final in finals} == {"good"}
    times = [time for final in finals for word in final.words for time in (word.start, word.end)]
    assert times == sorted(times) and len(times) / 2 < 8 * len(wave) / 16000
