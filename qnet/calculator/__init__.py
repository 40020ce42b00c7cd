"""Solve one queue with no model file. This is the calculator behind `qnet queue` and `qnet erlang`."""
