"""Rescoring of the hybrid's n-best list under a grammar, with Whisper."""
