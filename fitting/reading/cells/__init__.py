"""Convert cells of text to numbers, durations and timestamps."""
