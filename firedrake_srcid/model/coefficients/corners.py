"""The corners of the cell or facet in which a quadrature point lies, and an expression's values there, in UFL.

An integrand sees a Function only at its quadrature point x. The value at a corner x + d is f(x) + ∇f(x)·d, which is
exact for P1.
"""

import firedrake as fd
import ufl
from firedrake.mesh import MeshGeometry
from ufl import classes
from ufl.core.expr import Expr

from .values import terminals


def corner_offsets(mesh: MeshGeometry, on_boundary: bool, degree: int = 1) -> list[Expr]:
    """The vector from the quadrature point to each corner.

    A function of a higher degree is far from linear on a whole cell. For it, the corners are those of a copy of the
    cell that is scaled by 1/degree, and is centred on the point.
    """
    dimension = mesh.geometric_dimension
    vertices = classes.CellVertices(mesh)
    offsets = [vertices[index, :] - fd.SpatialCoordinate(mesh) for index in range(dimension + 1)]
    if on_boundary and dimension == 1:
        return [ufl.zero(1)]
    if on_boundary:
        # A facet begins at the cell's first vertex, unless it is the one that lies opposite that vertex.
        first = ufl.conditional(ufl.gt(classes.ReferenceNormal(mesh)[0], 0.1), offsets[1], offsets[0])
        offsets = [first, *(first + classes.FacetJacobian(mesh)[:, index] for index in range(dimension - 1))]
    if degree == 1:
        return offsets
    return [(offset - centre_of(offsets)) / degree for offset in offsets]


def centre_of(offsets: list[Expr]) -> Expr:
    return sum(offsets[1:], offsets[0]) / len(offsets)


def shifted(expression: Expr, offset: Expr) -> Expr:
    """The expression at x + offset, with each Function in it extrapolated linearly."""
    moved = {}
    for part in terminals(expression):
        if isinstance(part, classes.SpatialCoordinate):
            moved[part] = part + offset
        elif isinstance(part, fd.Function) and part.ufl_element().family() != "Real":
            moved[part] = part + ufl.dot(ufl.grad(part), offset)
    return ufl.replace(expression, moved)
