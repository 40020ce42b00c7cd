"""Reading an event log or spans into `Visits`, which has a row for each visit of a job to a station."""
