"""Checking a discovered model against its own log, or against a later one."""
