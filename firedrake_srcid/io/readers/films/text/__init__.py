"""Reads films that were exported as text: lines become rows, rows blocks, and blocks frames."""
