"""Notices hyperarticulation, chooses the acoustic model for it, and repairs a turn that repeats another."""
