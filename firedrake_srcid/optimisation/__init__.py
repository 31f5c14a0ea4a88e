"""Optimisers and parameter choice rules. They see only functionals, vectors and linear maps."""
