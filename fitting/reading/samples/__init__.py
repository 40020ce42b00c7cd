"""Turn the selected rows of a table into samples."""
