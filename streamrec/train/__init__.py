"""Training: the only part of streamrec that imports torch."""
