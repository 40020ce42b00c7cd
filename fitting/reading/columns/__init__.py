"""Choose a table's column, and convert the whole of it."""
