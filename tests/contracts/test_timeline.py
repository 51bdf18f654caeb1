import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamrec.contracts.timeline import Timeline


@given(st.lists(st.integers(0, 9), max_size=6), st.integers(-10, 60), st.integers(0, 60))
def test_any_span_of_the_audio_is_given_with_zeros_around_it(lengths, first, count):
    timeline, wave = Timeline(), np.arange(1, sum(lengths) + 1, dtype="f")
    for part in np.split(wave, np.cumsum(lengths, dtype=int)):
        timeline.add(part)
    assert np.array_equal(timeline.samples(first, first + count), np.pad(wave, (10, 120))[first + 10 :][:count])


def test_it_keeps_what_any_reader_holds_and_no_more():
    timeline, wave = Timeline(100), np.arange(10 * 16000, dtype="f")
    timeline.holds |= {"one": 103, "other": 107}
    for second in np.split(wave, 10):
        timeline.add(second)
        timeline.advance(np.arange(50) < 10, 0)
    assert (timeline.start, timeline.end) == (103, 110)
    assert np.array_equal(timeline.audio(0, 104), wave[3 * 16000 : 4 * 16000])
    assert timeline.trimmed(104.5, 106.5) == (105, 106.2) and timeline.speech_seconds(104, 106) == 0.4
