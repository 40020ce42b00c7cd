"""Traces in, laws out. Knows nothing of queues."""
