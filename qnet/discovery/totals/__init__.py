"""Building models from totals in place of events: interval reports, counters and load tests."""
