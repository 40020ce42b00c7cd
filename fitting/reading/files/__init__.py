"""Read the bytes of a file as text, and several files as one table."""
