"""Expressions as values at the vertices."""

from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..simplices import element_masses
from .geometry import QUADRATURE_DEGREE, Geometry
from .separation import history, separate
from .signals import Schedule


def require_finite(values: np.ndarray, geometry: Geometry, what: str) -> np.ndarray:
    if not geometry.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
        raise InputError(f"{what} is not finite everywhere.")
    return values


def at_vertices(expression: Any, geometry: Geometry, schedule: Schedule, local: np.ndarray, steps: int) -> np.ndarray:
    """A bound expression on the first `steps` steps, at some of this rank's vertices."""
    if expression.ufl_shape:
        raise InputError(f"a scalar is needed, not a value of shape {expression.ufl_shape}.")
    values = np.zeros((steps, len(local)))
    for term in separate(expression, schedule):
        uniform = history(term.part, schedule)
        if term.weights is None:
            interpolation = fd.interpolate(term.part, geometry.space)
            for step in range(steps):
                schedule.go_to(step)
                values[step] += fd.assemble(interpolation).dat.data_ro[local]
        elif uniform is not None:
            values += (term.weights * uniform)[:steps, None]
        else:
            values += np.outer(
                term.weights[:steps], fd.Function(geometry.space).interpolate(term.part).dat.data_ro[local]
            )
    return values


def clement(expression: Any, geometry: Geometry) -> np.ndarray:
    """At each vertex, the value of the best linear fit to the expression on the cells around it."""
    broken = fd.FunctionSpace(geometry.mesh, "DG", 1, variant="equispaced")
    tested = fd.assemble(expression * fd.TestFunction(broken) * fd.dx(degree=QUADRATURE_DEGREE))
    moments = tested.dat.data_ro[broken.cell_node_map().values]
    cells = geometry.numbering[geometry.space.cell_node_map().values]
    corners = geometry.points[cells]
    masses = element_masses(corners, None)
    size = geometry.dimension + 1
    systems = np.zeros((len(geometry.points), size, size + 1))
    for corner in range(size):
        # The polynomials 1 and x - vertex, by their values at the cell's corners.
        basis = np.concatenate([np.ones((len(cells), size, 1)), corners - corners[:, [corner]]], axis=2)
        tested_basis = np.concatenate([masses @ basis, moments[:, :, None]], axis=2)
        np.add.at(systems, cells[:, corner], basis.transpose(0, 2, 1) @ tested_basis)
    mine = geometry.comm.allreduce(systems)[geometry.owned]
    return np.linalg.solve(mine[:, :, :-1], mine[:, :, -1:])[:, 0, 0]
