import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamrec.hybrid.buffer import ScoreBuffer


@given(st.lists(st.integers(0, 9), max_size=6), st.integers(-10, 60), st.integers(0, 60))
def test_any_span_of_the_audio_is_given_with_zeros_around_it(lengths, first, count):
    buffer, wave = ScoreBuffer(), np.arange(1, sum(lengths) + 1, dtype="f")
    for part in np.split(wave, np.cumsum(lengths, dtype=int)):
        buffer.add_audio(part)
    assert np.array_equal(buffer.samples(first, first + count), np.pad(wave, (10, 120))[first + 10 :][:count])
