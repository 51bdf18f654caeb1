"""Who is speaking: labels for words, and known voices."""
