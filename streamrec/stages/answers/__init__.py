"""Short answers and long numbers: what `expect` favours, how it is written, and when it is whole."""
