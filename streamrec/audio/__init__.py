"""Microphones, files and pipes in; mono 16 kHz samples out."""
