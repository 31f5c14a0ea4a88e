"""A checked mesh and checked values as Firedrake's objects."""

from collections.abc import Callable

import firedrake as fd
import ufl
from firedrake.mesh import MeshGeometry, plex_from_cell_list
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..errors import InputError
from ..forward.signals import Value, series, t
from ..readers.expressions import ARITHMETIC, COMPARISONS, ONE_ARGUMENT
from ..readers.meshes.body import Body
from .values import Checked, Series


def _as_number(test: Callable[[Expr, Expr], Expr]) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)


def _power(base: Expr, exponent: Expr) -> Expr:
    return base ** (float(exponent) if isinstance(exponent, fd.Constant) else exponent)


UFL: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in (*ONE_ARGUMENT, "sign", "atan2") if name not in ("log", "abs")},
    **{name: _as_number(getattr(ufl, name)) for name in COMPARISONS},
    **ARITHMETIC,
    "and": _as_number(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _as_number(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": lambda a: ufl.conditional(ufl.eq(a, 0), 1.0, 0.0),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    "erf": lambda a: ufl.erf(ufl.variable(a)),  # UFL would take the symbol t for a literal
    "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value, "pow": _power, "number": fd.Constant,
}  # fmt: skip


def ufl_value(value: Checked, mesh: MeshGeometry) -> Value:
    if isinstance(value, list):
        return [[ufl_value(entry, mesh) for entry in row] for row in value]
    if isinstance(value, Series):
        return series(value.times, value.values)
    return value.build({"t": t, **dict(zip("xyz", fd.SpatialCoordinate(mesh)))}, UFL)


@no_annotations
def firedrake_mesh(body: Body) -> MeshGeometry:
    comm = fd.COMM_WORLD
    if len(body.cells) < comm.size:
        raise InputError(f"the mesh has {len(body.cells)} cell(s), too few for {comm.size} ranks.")
    plex = plex_from_cell_list(body.dimension, body.cells, body.points, comm)
    plex.createLabel("Cell Sets")
    plex.createLabel("Face Sets")
    if comm.rank == 0:  # the others get their share when Firedrake distributes the mesh
        for cell, tag in enumerate(body.regions.item_tags.tolist()):
            plex.setLabelValue("Cell Sets", cell, tag)
        facets = body.facets + len(body.cells)  # PETSc numbers the vertices after the cells
        for vertices, tag in zip(facets.tolist(), body.boundaries.item_tags.tolist()):
            plex.setLabelValue("Face Sets", vertices[0] if body.dimension == 1 else plex.getFullJoin(vertices)[0], tag)
    return fd.Mesh(plex, comm=comm)
