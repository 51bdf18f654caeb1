"""The hybrid's HMM beam search."""
