"""Read traces of times, and fit distributions to them. This package knows nothing of queues."""
