"""Hold what the whole product shares: errors, units, wording, and writing files."""
