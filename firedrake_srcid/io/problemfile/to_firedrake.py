"""Converts a checked `Body` to a Firedrake mesh, and checked expressions to UFL."""

from collections.abc import Callable, Mapping

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry, plex_from_cell_list
from firedrake.petsc import PETSc
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ...common.errors import InputError
from ...common.simplices import row_ids
from ...common.timegrid import TimeGrid
from ...model.coefficients.parameters import Parameter
from ...model.coefficients.remainders import remainder, sawtooth
from ...model.coefficients.signals import at_stamps, series, t
from ...model.coefficients.temperature import table, u
from ...model.coefficients.values import Value
from ..readers.expressions import ARITHMETIC, COMPARISONS, ONE_ARGUMENT, Expression
from ..readers.meshes.body import Body
from .parameters import StatedParameter
from .scope import Quantity, Scope
from .values import Checked

CELLS_IN_A_BOX = 20


def _as_number(test: Callable[[Expr, Expr], Expr]) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)


def _power(base: Expr, exponent: Expr) -> Expr:
    return base ** (float(exponent) if type(exponent) is fd.Constant else exponent)


UFL: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in (*ONE_ARGUMENT, "sign", "atan2") if name not in ("log", "abs")},
    **{name: _as_number(getattr(ufl, name)) for name in COMPARISONS},
    **ARITHMETIC,
    "and": _as_number(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _as_number(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": lambda a: ufl.conditional(ufl.eq(a, 0), 1.0, 0.0),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    "table": lambda _, *entries: table(list(zip(entries[::2], entries[1::2]))),
    "erf": lambda a: ufl.erf(ufl.variable(a)),  # UFL would take the symbol t for a literal
    "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value, "pow": _power, "mod": remainder, "number": fd.Constant,
}  # fmt: skip


def as_parameter(name: str, stated: StatedParameter) -> Parameter:
    parameter = Parameter(name, stated.value, stated.std, stated.fit, stated.bounds, stated.correlations)
    parameter.calibration = stated.calibration
    return parameter


class Symbols:
    """The parameters and series of a problem file as UFL coefficients, each made once.

    A parameter that has a value in `constants` is taken as exact, at that value.
    """

    def __init__(
        self, scope: Scope, mesh: MeshGeometry, grid: TimeGrid, constants: Mapping[str, float] | None = None
    ) -> None:
        self.scope = scope
        self.grid = grid
        stated = scope.parameters | {name: StatedParameter(value) for name, value in (constants or {}).items()}
        self.parameters = {name: as_parameter(name, own) for name, own in stated.items()}
        self._meanings: dict[str, Expr] = {
            "t": t,
            "u": u,
            **dict(zip("xyz", fd.SpatialCoordinate(mesh))),
            **self.parameters,
        }

    def value(self, checked: Checked) -> Value:
        if isinstance(checked, list):
            return [[self.value(entry) for entry in row] for row in checked]
        if isinstance(checked, tuple):
            return [self.value(entry) for entry in checked]
        return self._built(checked.expression, UFL)

    def number(self, quantity: Quantity) -> Value:
        """The quantity as a plain number if it is constant, and else as a UFL expression."""
        return self.value(quantity) if quantity.expression.variables else quantity.expression.number

    def _built(self, expression: Expression, operations: Mapping[str, Callable[..., Expr]]) -> Expr:
        for name in sorted(expression.variables - set(self._meanings)):
            found = self.scope.read(name)
            if found.formula and self.scope.uncertain_in(found.formula):
                self._meanings[name] = at_stamps(self._built(found.formula, {**UFL, "mod": sawtooth}))
            else:
                self._meanings[name] = series(*found.held_over(self.grid))
        return expression.build(self._meanings, operations)


def _in_boxes(points: np.ndarray) -> np.ndarray:
    """An order of the points that keeps neighbours close in memory. Firedrake's reordering takes ten times as long."""
    boxes = max(1.0, len(points) / CELLS_IN_A_BOX) ** (1 / points.shape[1])
    ranks = [np.searchsorted(np.sort(axis), axis) for axis in points.T]  # so that refined parts get more boxes
    return np.argsort(row_ids((np.column_stack(ranks) * boxes / len(points)).astype(int)), kind="stable")


@no_annotations
def firedrake_mesh(body: Body) -> MeshGeometry:
    comm = fd.COMM_WORLD
    if len(body.cells) < comm.size:
        raise InputError(f"the mesh has {len(body.cells)} cell(s), too few for {comm.size} ranks.")
    order = _in_boxes(body.points[body.cells[:, 0]])
    plex = plex_from_cell_list(body.dimension, body.cells[order], body.points, comm)
    plex.createLabel("Cell Sets")
    plex.createLabel("Face Sets")
    if comm.rank == 0:  # the others get their share when Firedrake distributes the mesh
        for tag in np.unique(body.regions.item_tags).tolist():
            cells = np.flatnonzero(body.regions.item_tags[order] == tag).astype(PETSc.IntType)
            plex.getLabel("Cell Sets").setStratumIS(tag, PETSc.IS().createGeneral(cells, comm=PETSc.COMM_SELF))
        facets = body.facets + len(body.cells)  # PETSc numbers the vertices after the cells
        for vertices, tag in zip(facets.tolist(), body.boundaries.item_tags.tolist()):
            plex.setLabelValue("Face Sets", vertices[0] if body.dimension == 1 else plex.getFullJoin(vertices)[0], tag)
    return fd.Mesh(plex, reorder=False, comm=comm)
