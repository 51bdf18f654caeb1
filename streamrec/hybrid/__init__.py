"""The built-in recognizer: a small network with an HMM search."""
