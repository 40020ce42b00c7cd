"""Single stations in steady state."""
