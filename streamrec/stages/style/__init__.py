"""Notices hyperarticulation, chooses the acoustic model for it, and repairs a take that repeats another."""
