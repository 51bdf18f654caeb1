"""Wake phrases, keywords, barge-in, and commands among other speech."""
