"""The spans of distributed traces as visits, and as trees of calls."""
