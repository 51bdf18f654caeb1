"""Compiled kernels, built from ext/. Private: their callers check shapes and indices."""
