"""What happens to an utterance between the recognizers and the events."""
