"""Detects hyperarticulation, picks its acoustic model, and repairs repeats. A take is one attempt at a sentence."""
