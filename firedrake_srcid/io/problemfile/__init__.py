"""The problem file: its keys, and reading and checking all that it names."""
