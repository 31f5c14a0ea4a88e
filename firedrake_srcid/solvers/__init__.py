"""Optimisers and rules for the weight. They see vectors and linear maps, never a model."""
