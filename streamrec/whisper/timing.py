"""When each token is said, by dynamic time warping of the alignment heads' attention."""

from collections.abc import Sequence

import numpy as np

from ..util.arrays import Floats

_ONSET_SHARE = 0.15


def token_frames(attention: Sequence[Floats], first: int, end: int) -> list[tuple[int, int]]:
    """For each row, the frames from `first` to `end` at which its attention sets in and peaks. They never go back."""
    end = min(max(end, first + 1), len(attention[0]))
    first = min(first, end - 1)
    weights = np.array([row[first:end] for row in attention], np.float64)
    weights /= np.sqrt(np.square(weights).sum(axis=1, keepdims=True)) + 1e-9
    # A row takes the frames from its own boundary to the next row's. `best` is by the boundary after the row.
    sums = np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0)))
    best, entries = np.zeros(sums.shape[1]), []
    for row in sums:
        entries.append(best - row)
        best = np.maximum.accumulate(entries[-1]) + row
    frames, stop = [], end - first
    for own, entry in zip(weights[::-1], entries[::-1], strict=True):
        start = int(entry[: stop + 1].argmax())
        if (span := own[start:stop]).size:
            frames.append(
                (first + start + int((span >= span.max() * _ONSET_SHARE).argmax()), first + start + int(span.argmax()))
            )
        else:
            frames.append((first + start, first + start))
        stop = start
    return frames[::-1]
