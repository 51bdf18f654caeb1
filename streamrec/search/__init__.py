"""State scores in, words out."""
