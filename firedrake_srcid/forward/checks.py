"""Refusing coefficients for which the equation makes no sense, however they are written."""

from functools import reduce

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ..errors import InputError
from ..simplices import written
from .geometry import Geometry, Place
from .nodal import require_finite
from .schedule import Schedule

POSITIVE = ("capacity", "conductivity")
NOT_NEGATIVE = ("reaction", "transfer", "boundary capacity")
# A reaction that varies in space may be negative in places: that is growth, and the equation stays well posed.
CHECKED_POINTWISE = (*POSITIVE, "transfer", "boundary capacity")
ASYMMETRY = 1e-10  # the most, as a share of an entry, that rounding explains


def require_valid(name: str, value: Expr, place: Place, geometry: Geometry, schedule: Schedule) -> None:
    """`value` is the bound value of the key `name` of a material or boundary, and applies in `place`."""
    dimension = geometry.dimension
    if place.boundary and name == "capacity":
        name = "boundary capacity"
    shapes = [(), (dimension, dimension)] if name == "conductivity" else [()]
    if value.ufl_shape not in shapes:
        raise InputError(f"a value of shape {value.ufl_shape} does not fit a {dimension}D mesh.")
    entries = [schedule.history(value[index] if index else value) for index in np.ndindex(value.ufl_shape)]
    if all(entry is not None for entry in entries):
        _check_numbers(name, np.array(entries), geometry)
    elif isinstance(value, fd.Function) and not value.ufl_shape:
        least = geometry.comm.allreduce(value.dat.data_ro.min(initial=np.inf), MPI.MIN)
        _check_numbers(name, np.array([[least]]), geometry)
    elif name in CHECKED_POINTWISE:
        _check_pointwise(name, value, place, geometry, schedule)


def _demand(name: str, tensor: bool) -> str:
    if name in NOT_NEGATIVE:
        return "it must not be negative"
    return "it must be symmetric and positive definite" if tensor else "it must be positive"


def _check_numbers(name: str, entries: np.ndarray, geometry: Geometry) -> None:
    """`entries` has a row for each entry of the value, and a column for each time."""
    size = round(len(entries) ** 0.5)
    matrices = require_finite(entries, geometry, "it").T.reshape(-1, size, size)
    symmetric = np.allclose(matrices, matrices.transpose(0, 2, 1), rtol=ASYMMETRY, atol=0)
    lowest = np.linalg.eigvalsh(matrices).min()
    if not symmetric or (name in POSITIVE and lowest <= 0) or (name in NOT_NEGATIVE and lowest < 0):
        raise InputError(f"{_demand(name, size > 1)}.")


def _condition(name: str, value: Expr) -> ufl.classes.Condition:
    """True where the value is valid, and so false where it is NaN."""
    if not value.ufl_shape:
        return ufl.ge(value, 0) if name in NOT_NEGATIVE else ufl.gt(value, 0)
    size, conditions = value.ufl_shape[0], []
    for order in range(1, size + 1):  # Sylvester's criterion
        minor = ufl.as_matrix([[value[i, j] for j in range(order)] for i in range(order)])
        conditions.append(ufl.gt(ufl.det(minor) if order > 1 else value[0, 0], 0))
    for i, j in zip(*np.triu_indices(size, 1)):
        asymmetry = abs(value[int(i), int(j)] - value[int(j), int(i)])
        conditions.append(ufl.le(asymmetry, ASYMMETRY * abs(ufl.tr(value))))
    return reduce(ufl.And, conditions)


def _check_pointwise(name: str, value: Expr, place: Place, geometry: Geometry, schedule: Schedule) -> None:
    """At the very quadrature points and times at which the equation will use the value."""
    cells = fd.FunctionSpace(geometry.mesh, "DG", 0)
    invalid = ufl.conditional(_condition(name, value), 0.0, 1.0)
    assemble = geometry.assembler(geometry.integral(invalid * fd.TestFunction(cells), place))
    varies = schedule.varies(value)
    for stage in sorted(set(schedule.alike(value))):
        schedule.go_to(stage)
        wrong = assemble()[cells.cell_node_map().values[:, 0]] > 0
        centres = geometry.points[geometry.own_cells[wrong]].mean(axis=1)
        found = np.concatenate(geometry.comm.allgather(centres[:1]))
        if len(found):
            when = f" on the step from t = {schedule.grid.levels[schedule.stages.step[stage]]:g}" if varies else ""
            raise InputError(f"{_demand(name, bool(value.ufl_shape))}, but fails near {written(found[0])}{when}.")
