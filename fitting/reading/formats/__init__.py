"""Read each kind of file as a `Table`."""
