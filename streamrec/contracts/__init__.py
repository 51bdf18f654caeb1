"""What recognizers, stages and the engine know of each other."""
