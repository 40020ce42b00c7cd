"""Building a model from what was measured in a log."""
