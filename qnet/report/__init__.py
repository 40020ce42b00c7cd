"""Make one HTML page that holds the whole analysis."""
