"""Expressions as values at the vertices."""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..errors import InputError
from ..simplices import element_masses
from .geometry import BODY, QUADRATURE_DEGREE, Geometry, Place
from .separation import history, separate
from .signals import Schedule, terminals


def require_finite(values: np.ndarray, geometry: Geometry, what: str) -> np.ndarray:
    if not geometry.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
        raise InputError(f"{what} is not finite everywhere.")
    return values


def at_vertices(
    expression: Expr, geometry: Geometry, schedule: Schedule, local: np.ndarray, steps: int, place: Place = BODY
) -> np.ndarray:
    """A bound expression on the first `steps` steps, at some of this rank's vertices of a place."""
    if expression.ufl_shape:
        raise InputError(f"a scalar is needed, not a value of shape {expression.ufl_shape}.")
    values = np.zeros((steps, len(local)))
    for term in separate(expression, schedule):
        uniform = history(term.part, schedule)
        if term.weights is None:
            for step in range(steps):
                schedule.go_to(step)
                values[step] += _interpolated(term.part, geometry, place)[local]
        elif uniform is not None:
            values += (term.weights * uniform)[:steps, None]
        else:
            values += np.outer(term.weights[:steps], _interpolated(term.part, geometry, place)[local])
    return values


def _may_jump(expression: Expr) -> bool:
    """Whether the cells round a vertex can give it different values."""
    for part in terminals(expression):
        if isinstance(part, fd.Function) and part.ufl_element() not in ufl.H1:
            return True
        if isinstance(part, ufl.classes.GeometricQuantity) and not isinstance(part, ufl.SpatialCoordinate):
            return True
    return bool(extract_type(ufl.algorithms.expand_derivatives(expression), ufl.classes.Grad))


def _by_corner(geometry: Geometry) -> fd.functionspaceimpl.WithGeometry:
    """The space that has a value at each corner of each cell."""
    return fd.FunctionSpace(geometry.mesh, "DG", 1, variant="equispaced")


def _interpolated(expression: Expr, geometry: Geometry, place: Place) -> np.ndarray:
    """Where the expression jumps, a vertex gets the mean of the place's cells round it, which keeps the integral."""
    if not _may_jump(expression):
        return geometry.assemble(fd.interpolate(expression, geometry.space)).dat.data_ro
    broken = _by_corner(geometry)
    inside = geometry.own_cells_in(place)
    values = geometry.assemble(fd.interpolate(expression, broken)).dat.data_ro[broken.cell_node_map().values[inside]]
    cells = geometry.own_cells[inside]
    shares = element_masses(geometry.points[cells], geometry.symmetry).sum(axis=2)
    sums = [np.bincount(cells.ravel(), terms.ravel(), len(geometry.points)) for terms in (shares * values, shares)]
    weighted, weights = geometry.comm.allreduce(np.array(sums))[:, geometry.owned]
    return weighted / np.where(weights > 0, weights, 1.0)


def clement(expression: Expr, geometry: Geometry) -> np.ndarray:
    """At each vertex, the value of the best linear fit to the expression on the cells around it."""
    broken = _by_corner(geometry)
    tested = geometry.assemble(expression * fd.TestFunction(broken) * fd.dx(degree=QUADRATURE_DEGREE))
    moments = tested.dat.data_ro[broken.cell_node_map().values]
    cells = geometry.own_cells
    corners = geometry.points[cells]
    masses = element_masses(corners, None)
    size = geometry.dimension + 1
    systems = np.zeros((len(geometry.points), size, size + 1))  # the normal equations, with their right-hand side
    for corner in range(size):
        # The polynomials 1 and x - vertex, by their values at the cell's corners.
        basis = np.concatenate([np.ones((len(cells), size, 1)), corners - corners[:, [corner]]], axis=2)
        tested_basis = np.concatenate([masses @ basis, moments[:, :, None]], axis=2)
        np.add.at(systems, cells[:, corner], basis.transpose(0, 2, 1) @ tested_basis)
    mine = geometry.comm.allreduce(systems)[geometry.owned]
    return np.linalg.solve(mine[:, :, :-1], mine[:, :, -1:])[:, 0, 0]
