"""Define the `qnet` command, which parses its arguments, calls the library and prints the result."""
