"""An event log as visits, in order of case and time."""
