"""Turns: when the speaker is done, and what they said as whole sentences."""
