"""Phone labels for each 10 ms, from band recognizers and wideband networks, and the cues that show them."""
