"""The Cued Speech display: a page on loopback, and what feeds it."""
