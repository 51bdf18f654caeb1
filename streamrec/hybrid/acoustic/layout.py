"""The streaming network's frame rates and attention window, shared by training and recognition."""

ROWS_PER_FRAME = 4
"""Filterbank rows (10 ms) in one encoder frame (40 ms)."""
SCORES_PER_FRAME = 2
"""Rows of state scores (20 ms) that one encoder frame gives."""
BLOCK_FRAMES = 4
"""Encoder frames that are computed together and attend to each other."""
PAST_FRAMES = 48
"""How far before its block a frame attends."""
DELAY_FRAMES = 2
"""The heads describe the frame this far back, so that even a block's last frame is judged with what follows it."""
OVERLAP_ROWS = 3
"""Filterbank rows before a block that its convolutions also read."""

BLOCK_ROWS = BLOCK_FRAMES * ROWS_PER_FRAME

# Whisper read (log10 energy + 4) / 4, and speech at a usual level has a mean band energy near 10 ** -1.3.
INPUT_SCALE, INPUT_SHIFT = 1 / 4, (4 - 1.3) / 4
