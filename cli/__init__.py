"""The `qnet` command: parses, calls the library, prints."""
