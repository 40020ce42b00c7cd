"""Draw results. Each function takes and returns matplotlib Axes, and matplotlib is imported only when one is called."""
