"""Words: their sounds, their spelling, their order, and the compiled forms that the search reads."""
