"""The ZeroMQ daemon and its clients."""
