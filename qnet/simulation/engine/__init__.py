"""The compiled part of the simulator. It works only on the arrays of layout.py, and allocates nothing."""
