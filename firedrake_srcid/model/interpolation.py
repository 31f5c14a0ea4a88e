"""Interpolation of UFL expressions to the nodes.

A continuous expression gets its nodal (Lagrange) interpolant. One that may jump between cells gets, at each vertex, a
weighted mean over the cells round it. The paper's scheme takes Clément's interpolant of the initial value.
"""

from abc import ABC, abstractmethod

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..common.errors import InputError
from ..common.simplices import element_masses
from .coefficients.schedule import Schedule
from .coefficients.separation import separate
from .coefficients.values import terminals
from .geometry import BODY, QUADRATURE_DEGREE, Geometry, Place
from .nodes import Nodes


def require_finite(values: np.ndarray, geometry: Geometry, what: str) -> np.ndarray:
    if not geometry.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
        raise InputError(f"{what} is not finite everywhere.")
    return values


def at_nodes(
    expression: Expr, nodes: Nodes, schedule: Schedule, local: np.ndarray, steps: int, place: Place = BODY
) -> np.ndarray:
    """Evaluate a bound expression at the nodes `local` of a place, with a row for each of the first `steps` stages."""
    if expression.ufl_shape:
        raise InputError(f"a scalar is needed, not a value of shape {expression.ufl_shape}.")
    values = np.zeros((steps, len(local)))
    for term in separate(expression, schedule):
        uniform = schedule.by_stage(term.part)
        if term.weights is None:
            for step in range(steps):
                schedule.go_to(step)
                values[step] += _interpolated(term.part, nodes, place)[local]
        elif uniform is not None:
            values += (term.weights * uniform)[:steps, None]
        else:
            values += np.outer(term.weights[:steps], _interpolated(term.part, nodes, place)[local])
    return values


def _may_jump(expression: Expr) -> bool:
    """Whether the cells round a vertex can give it different values."""
    for part in terminals(expression):
        if isinstance(part, fd.Function) and part.ufl_element() not in ufl.H1:
            return True
        if isinstance(part, ufl.classes.GeometricQuantity) and not isinstance(part, ufl.SpatialCoordinate):
            return True
    return bool(extract_type(ufl.algorithms.expand_derivatives(expression), ufl.classes.Grad))


def _interpolated(expression: Expr, nodes: Nodes, place: Place) -> np.ndarray:
    if _may_jump(expression):
        return nodes.from_vertices(Averaging(nodes.geometry, place).values(expression))
    return nodes.geometry.assemble(fd.interpolate(expression, nodes.space)).dat.data_ro


class CornerRule(ABC):
    """An interpolation whose vertex values are `weights` times a sample of the expression at each cell's corners."""

    weights: sparse.csr_array  # a row for each point, and a column for each corner of this rank's cells

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.broken = fd.FunctionSpace(geometry.mesh, "DG", 1, variant="equispaced")
        self.corners = self.broken.cell_node_map().values.ravel()

    @abstractmethod
    def _sample(self, expression: Expr, against: np.ndarray | None = None) -> ufl.form.BaseForm:
        """Return the form that gives the samples, or their sum with the weights `against`."""

    def _filled(self, target: fd.Function | fd.Cofunction, entries: np.ndarray) -> fd.Function | fd.Cofunction:
        target.dat.data[self.corners] = entries
        return target

    def values(self, expression: Expr) -> np.ndarray:
        geometry = self.geometry
        samples = geometry.assemble(self._sample(expression)).dat.data_ro[self.corners]
        return geometry.comm.allreduce(self.weights @ samples)[geometry.owned]

    def gradient(self, expression: Expr, function: fd.Function, dual: np.ndarray) -> fd.Cofunction:
        """The derivative of `dual` · `values` by a Function in the expression."""
        against = self.weights.T @ self.geometry.gather(dual)
        return self.geometry.assemble(fd.derivative(self._sample(expression, against), function))


class Averaging(CornerRule):
    """Interpolation of an expression that jumps between cells.

    A vertex gets the mean over the place's cells round it, weighted by their lumped masses, which keeps the integral.
    """

    def __init__(self, geometry: Geometry, place: Place) -> None:
        super().__init__(geometry)
        cells = geometry.own_cells
        inside = geometry.own_cells_in(place)
        shares = np.zeros(cells.shape)
        shares[inside] = element_masses(geometry.points[cells[inside]], geometry.symmetry).sum(axis=2)
        totals = geometry.comm.allreduce(np.bincount(cells.ravel(), shares.ravel(), len(geometry.points)))
        shares /= np.where(totals > 0, totals, 1.0)[cells]
        entries = shares.ravel(), (cells.ravel(), np.arange(cells.size))
        self.weights = sparse.csr_array(entries, shape=(len(geometry.points), cells.size))
        self.weights.eliminate_zeros()  # outside its place, the expression may be NaN

    def _sample(self, expression: Expr, against: np.ndarray | None = None) -> ufl.form.BaseForm:
        if against is None:
            return fd.interpolate(expression, self.broken)
        return fd.interpolate(expression, self._filled(fd.Cofunction(self.broken.dual()), against))


class Clement(CornerRule):
    """Clément's interpolant: each vertex gets the value of the best linear fit in L² on the cells round it."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        cells = geometry.own_cells
        size = geometry.dimension + 1
        corners = geometry.points[cells]
        masses = element_masses(corners, None)
        # For each corner, the polynomials 1 and x - vertex, by their values at the cell's corners.
        ones = np.ones((len(cells), size, 1))
        bases = [np.concatenate([ones, corners - corners[:, [corner]]], axis=2) for corner in range(size)]
        normal = np.zeros((len(geometry.points), size, size))
        for vertices, basis in zip(cells.T, bases):
            np.add.at(normal, vertices, basis.transpose(0, 2, 1) @ masses @ basis)
        of_constant = np.linalg.inv(geometry.comm.allreduce(normal))[:, :, :1]
        entries = np.array([basis @ of_constant[vertices] for vertices, basis in zip(cells.T, bases)])
        places = np.repeat(cells.T, size), np.tile(np.arange(cells.size), size)
        self.weights = sparse.csr_array((entries.ravel(), places), shape=(len(geometry.points), cells.size))

    def _sample(self, expression: Expr, against: np.ndarray | None = None) -> ufl.form.BaseForm:
        test = fd.TestFunction(self.broken) if against is None else self._filled(fd.Function(self.broken), against)
        return expression * test * fd.dx(degree=QUADRATURE_DEGREE)
