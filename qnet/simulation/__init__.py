"""The discrete-event simulator. Only `engine` needs numba, and it is imported when a run starts."""
