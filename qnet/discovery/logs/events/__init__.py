"""Reading an event log into visits, in order of case and time."""
