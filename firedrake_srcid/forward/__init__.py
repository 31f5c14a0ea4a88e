"""The heat equation: its UFL residual, and the march through time."""
