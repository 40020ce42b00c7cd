"""Solve one station by formulas. In a model's name, M is exponential, G general and PH phase-type."""
