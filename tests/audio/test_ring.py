import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamrec.audio.ring import Ring


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 30)), max_size=30))
def test_every_frame_is_read_in_order_or_counted_as_lost(steps):
    ring, written, position = Ring(16, 1), 0, 0
    for count, most in [*steps, (0, 99)]:
        ring.write(np.arange(written, written := written + count, dtype="f")[:, None])
        overran = written - position > 16
        lost, frames = ring.read(most)
        assert (lost > 0) == overran
        assert frames[:, 0].tolist() == list(range(position + lost, position + lost + len(frames)))
        position += lost + len(frames)
    assert position == written
