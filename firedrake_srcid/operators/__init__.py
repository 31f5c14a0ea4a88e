"""Experiments and problems, and the linearised forward operator with its adjoint, by each method."""
