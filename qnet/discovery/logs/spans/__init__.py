"""Reading the spans of distributed traces into visits, each with the call that it answers."""
