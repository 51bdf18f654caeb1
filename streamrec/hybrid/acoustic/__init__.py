"""Feature frames in, log scores out."""
