"""The problem file: a thin layer that validates it and builds the objects of the Python API."""
