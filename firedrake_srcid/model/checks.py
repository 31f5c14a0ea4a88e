"""Checks that the coefficients give a well-posed heat equation, however they are written.

The capacity must be positive, the conductivity symmetric and positive definite, an emissivity between 0 and 1, and the
loss coefficients not negative. `require_valid` checks a value when the model is built. One that depends on the
temperature is checked by `Validity` instead, as the state is computed.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ..common.errors import InputError
from ..common.simplices import written
from .coefficients.schedule import Schedule
from .coefficients.values import terminals
from .geometry import Geometry, Place
from .interpolation import require_finite

POSITIVE = ("capacity", "conductivity")
NOT_NEGATIVE = ("reaction", "transfer", "boundary capacity", "emissivity", "absolute temperature")
# A reaction that varies in space may be negative in places: that is growth, and the equation stays well posed.
CHECKED_POINTWISE = (*POSITIVE, "transfer", "boundary capacity", "emissivity", "absolute temperature")
ASYMMETRY = 1e-10  # the greatest relative asymmetry of a tensor that rounding explains


def require_valid(name: str, value: Expr, place: Place, geometry: Geometry, schedule: Schedule) -> None:
    """Refuse an invalid coefficient. `value` is the bound value of a material's or boundary's key `name`."""
    dimension = geometry.dimension
    name = _role(name, place)
    shapes = {"conductivity": [(), (dimension, dimension)], "velocity": [(dimension,)]}.get(name, [()])
    if value.ufl_shape not in shapes:
        raise InputError(f"a value of shape {value.ufl_shape} does not fit a {dimension}D mesh.")
    if name == "velocity" or schedule.temperature in terminals(value):  # `Validity` checks the latter
        return
    entries = [schedule.by_stage(value[index] if index else value) for index in np.ndindex(value.ufl_shape)]
    if all(entry is not None for entry in entries):
        _check_numbers(name, np.array(entries), geometry)
    elif isinstance(value, fd.Function) and not value.ufl_shape:
        least = geometry.comm.allreduce(value.dat.data_ro.min(initial=np.inf), MPI.MIN)
        _check_numbers(name, np.array([[least]]), geometry)
    elif name in CHECKED_POINTWISE:
        _check_pointwise(name, value, place, geometry, schedule)


def _role(name: str, place: Place) -> str:
    return "boundary capacity" if place.boundary and name == "capacity" else name


def _demand(name: str, tensor: bool) -> str:
    if name == "emissivity":
        return "it must be between 0 and 1"
    if name in NOT_NEGATIVE:
        return "it must not be negative"
    return "it must be symmetric and positive definite" if tensor else "it must be positive"


def _check_numbers(name: str, entries: np.ndarray, geometry: Geometry) -> None:
    """Check a value that is given by numbers: `entries` has a row for each component, and a column for each stage."""
    size = round(len(entries) ** 0.5)
    matrices = require_finite(entries, geometry, "it").T.reshape(-1, size, size)
    symmetric = np.allclose(matrices, matrices.transpose(0, 2, 1), rtol=ASYMMETRY, atol=0)
    lowest = np.linalg.eigvalsh(matrices).min()
    too_large = name == "emissivity" and entries.max() > 1
    if not symmetric or too_large or (name in POSITIVE and lowest <= 0) or (name in NOT_NEGATIVE and lowest < 0):
        raise InputError(f"{_demand(name, size > 1)}.")


def _condition(name: str, value: Expr) -> ufl.classes.Condition:
    """Return a UFL condition that is true where the value is valid, and so false where it is NaN."""
    if name == "emissivity":
        return ufl.And(ufl.ge(value, 0), ufl.le(value, 1))
    if not value.ufl_shape:
        return ufl.ge(value, 0) if name in NOT_NEGATIVE else ufl.gt(value, 0)
    size = value.ufl_shape[0]
    conditions = []
    for order in range(1, size + 1):  # Sylvester's criterion
        minor = ufl.as_matrix([[value[i, j] for j in range(order)] for i in range(order)])
        conditions.append(ufl.gt(ufl.det(minor) if order > 1 else value[0, 0], 0))
    for i, j in zip(*np.triu_indices(size, 1)):
        asymmetry = abs(value[int(i), int(j)] - value[int(j), int(i)])
        conditions.append(ufl.le(asymmetry, ASYMMETRY * abs(ufl.tr(value))))
    return reduce(ufl.And, conditions)


def _check_pointwise(name: str, value: Expr, place: Place, geometry: Geometry, schedule: Schedule) -> None:
    """Check a value at the very quadrature points and times at which the equation will use it."""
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


class Checked(NamedTuple):
    """A coefficient that depends on the state, for `Validity` to check."""

    key: str
    value: Expr
    place: Place
    temperature: Expr  # the state at which the value is taken


class Validity:
    """Checks values that depend on the state, at the points at which the equation uses them."""

    def __init__(self, geometry: Geometry, checked: Sequence[Checked]) -> None:
        self.geometry = geometry
        self.cells = fd.FunctionSpace(geometry.mesh, "DG", 0)
        self.checked = [one for one in checked if _role(one.key, one.place) in CHECKED_POINTWISE]
        self._any = (
            geometry.assembler(sum(self._where_invalid(one, 1) for one in self.checked)) if self.checked else None
        )

    def _where_invalid(self, one: Checked, integrand: Expr) -> ufl.Form:
        invalid = ufl.conditional(_condition(_role(one.key, one.place), one.value), 0.0, integrand)
        return self.geometry.integral(invalid * fd.TestFunction(self.cells), one.place)

    def fault(self) -> str | None:
        """Say which value is invalid, where, and at what temperature; None if all are valid."""
        geometry = self.geometry
        if self._any is None or not geometry.comm.allreduce(bool(self._any().any()), MPI.LOR):
            return None
        for one in self.checked:
            forms = (self._where_invalid(one, integrand) for integrand in (1, one.temperature))
            sizes, sums = (geometry.assembler(form)()[self.cells.cell_node_map().values[:, 0]] for form in forms)
            centres = geometry.points[geometry.own_cells].mean(axis=1)
            mine = [(centres[cell], sums[cell] / sizes[cell]) for cell in np.flatnonzero(sizes > 0)[:1]]
            for centre, temperature in (found for ranks in geometry.comm.allgather(mine) for found in ranks):
                demand = _demand(_role(one.key, one.place), bool(one.value.ufl_shape))
                return f"{one.key}: {demand}, but fails near {written(centre)} at the temperature {temperature:.5g}"
        return None
