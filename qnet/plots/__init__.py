"""Pictures of results. Each takes and returns matplotlib Axes, and imports matplotlib only when called."""
