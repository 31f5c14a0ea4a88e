"""Readings, and their comparison with the state."""
