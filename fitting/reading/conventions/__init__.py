"""Define what a tool can declare about its files, and apply it. The declarations are in `tools/`."""
