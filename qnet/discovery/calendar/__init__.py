"""The time of day in a log: its opening hours, its arrival rates by quarter-hour, and the intervals of a plan."""
