"""Solving a linearised problem: its penalty, the weight, and the minimiser."""
