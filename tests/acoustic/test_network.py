import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import audio, hiss

from streamrec.acoustic.batching import Batcher
from streamrec.acoustic.guard import Guard
from streamrec.acoustic.listener import score_recording
from streamrec.frontend.filterbank import log_mel


def test_a_streams_scores_do_not_depend_on_its_batch(model):
    waves = [audio(name)[:16000] for name in ("weather", "lights", "order", "name")] * 3
    with ThreadPoolExecutor(len(waves)) as pool:
        together = list(pool.map(lambda wave: score_recording(model.network, wave), waves))
    for wave, scores in zip(waves[:4] * 3, together, strict=True):
        assert np.array_equal(scores, score_recording(model.network, wave))


def test_calls_that_wait_for_a_core_are_joined_and_share_a_fault():
    sizes, go_on = [], threading.Event()

    def run_all(numbers):
        sizes.append(len(numbers))
        go_on.wait()
        return [1 / number for number in numbers]

    batcher = Batcher(run_all, cores=1)
    with ThreadPoolExecutor(6) as pool:
        results = pool.map(batcher.run, range(1, 7))
        time.sleep(0.5)
        go_on.set()
        assert list(results) == [1 / number for number in range(1, 7)] and sizes == [1, 5]
        with pytest.raises(ZeroDivisionError):
            pool.submit(batcher.run, 0).result()
        assert pool.submit(batcher.run, 4).result() == 0.25


def test_the_guard_lowers_a_drowned_band_and_spares_the_rest(model):
    wave = audio("story")[:80000]
    clean, noisy = log_mel(wave), log_mel(wave + wave.std() * hiss(len(wave), 1400, 2800))
    lowered = (noisy - Guard(model.guard).process(noisy))[100:].mean(axis=0)
    drowned = (noisy - clean).mean(axis=0) > 1
    assert lowered[drowned].mean() > 0.7 > 0.1 > np.median(lowered[~drowned])
    assert (clean - Guard(model.guard).process(clean)).mean() < 0.05
