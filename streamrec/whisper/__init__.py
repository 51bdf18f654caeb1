"""Whisper as a streaming decoder, with no training and no torch."""
