"""A Firedrake mesh in a numbering that does not depend on the MPI ranks, and integrals over its parts.

Every integral carries a weight: the extent that the mesh leaves out, times 2πr under cylindrical symmetry or 4πr² under
spherical symmetry. A *place* is a region of cells or a piece of the boundary.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.mesh import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..common.errors import InputError, require_choice
from ..common.simplices import SYMMETRIES, Locator, off_axis, require_symmetry, row_ids

Tags = int | str | Sequence[int]  # one mesh tag, several, or "all"
# One rule for every form: derivatives of a form then integrate exactly as the form does.
QUADRATURE_DEGREE = 4


class Place(NamedTuple):
    """A region of cells, or a piece of boundary, by its checked mesh tags. The tags None stand for all of it."""

    tags: tuple[int, ...] | None
    boundary: bool


BODY = Place(None, False)


class Geometry:
    """A mesh of straight simplices, with its symmetry, its P1 space and the measures of its places.

    Every rank has all `points` and `cells`, with the points sorted by their coordinates. Fields stay distributed:
    `owned[i]` is the number of the point at which this rank's i-th value lies.
    """

    def __init__(self, mesh: MeshGeometry, symmetry: str | None, extent: float) -> None:
        element = mesh.coordinates.ufl_element()
        self.dimension = mesh.geometric_dimension
        straight = element.embedded_superdegree == 1 and element.family() == "Lagrange"
        if not (mesh.ufl_cell().is_simplex and straight and mesh.topological_dimension == self.dimension):
            raise InputError("the mesh must be of straight intervals, triangles or tetrahedra that fill its space.")
        if symmetry is not None:
            require_choice(symmetry, filter(None, SYMMETRIES), "symmetry")
        if not 0 < extent < np.inf:
            raise InputError(f"the extent must be positive, not {extent}.")
        self.mesh = mesh
        self.comm = mesh.comm
        self.symmetry = symmetry
        self.extent = float(extent)
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self._number_points()
        require_symmetry(self.points, symmetry)
        constant, power = SYMMETRIES[symmetry]
        self.weight = fd.Constant(constant * self.extent) * fd.SpatialCoordinate(mesh)[0] ** power
        self._measures: dict[Place, tuple[Expr, ufl.Measure]] = {}
        self._simplices = {BODY: self.cells}
        self.patches: dict[Place, Any] = {}  # kept by `Patch.of`

    def _own_points(self) -> np.ndarray:
        return self.mesh.coordinates.dat.data_ro.reshape(-1, self.dimension)

    def _number_points(self) -> None:
        mine = self._own_points()
        points = np.concatenate(self.comm.allgather(mine))
        to_global = self.space.dof_dset.lgmap.indices
        cells = np.concatenate(self.comm.allgather(to_global[self.space.cell_node_map().values]))
        ids = row_ids(points)
        if ids.max() + 1 < len(points):  # points that coincide differ in where their cells lie
            lowest = np.full(len(points), len(cells))
            np.minimum.at(lowest, cells, row_ids(np.sort(ids[cells], axis=1))[:, None])
            ids = row_ids(np.column_stack([ids, lowest]))
        order = np.argsort(ids, kind="stable")
        number = np.argsort(order).astype(np.int32)
        self.points = points[order]
        self.cells = _canonical(number[cells])
        self.numbering = number[to_global]  # the point of each of this rank's values, with the ghost values last
        self.owned = self.numbering[: len(mine)]

    @property
    def own_cells(self) -> np.ndarray:
        """This rank's cells, with their corners in Firedrake's order."""
        return self.numbering[self.space.cell_node_map().values]

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.points, self.cells)

    def measures_like(self, other: "Geometry") -> bool:
        """Whether both give every part of their common mesh the same size."""
        alike = (self.symmetry, self.extent) == (other.symmetry, other.extent)
        return self is other or (alike and np.array_equal(self.points, other.points))

    def known_tags(self, boundary: bool) -> list[int]:
        plex = self.mesh.topology_dm
        label = _label(boundary)
        mine = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
        return sorted({tag for tags in self.comm.allgather(mine) for tag in tags})

    def resolve(self, tags: Tags, boundary: bool) -> Place:
        """Check a user's tags. An integral over a wrong tag would silently be zero."""
        if isinstance(tags, str) and tags == "all":
            return Place(None, boundary)
        chosen = tuple(np.atleast_1d(np.asarray(tags)).tolist())
        what = "boundary" if boundary else "region"
        known = self.known_tags(boundary)
        for tag in chosen or [None]:
            if tag not in known:
                raise InputError(f"the mesh has no {what} with the tag {tag!r}. Its tags are {known}.")
        place = Place(tuple(sorted(set(chosen))), boundary)
        if not len(self.simplices(place)):
            raise InputError(f"the boundary {tags} lies inside the body or on the axis, not on its surface.")
        return place

    def partition(self, chosen: Sequence[Tags], boundary: bool) -> list[Place]:
        """Return a place for each entry of `chosen`, and refuse places that overlap.

        "all" stands for what the other entries leave. If they leave nothing, its place has the tags ().
        """
        places = [self.resolve(tags, boundary) for tags in chosen]
        taken = {tag for place in places for tag in place.tags or ()}
        if not taken:
            return places
        if Place(None, boundary) in places:
            others = [tag for tag in [fd.UNMARKED, *self.known_tags(boundary)] if tag not in taken]
            rest = tuple(tag for tag in others if len(self.simplices(Place((tag,), boundary))))
            places = [Place(rest, boundary) if place.tags is None else place for place in places]
        together = np.concatenate([self.simplices(place) for place in places])
        if row_ids(together).max() + 1 < len(together):
            raise InputError(f"the {'boundaries' if boundary else 'regions'} {list(chosen)} overlap.")
        return places

    def _entities(self, boundary: bool) -> np.ndarray:
        """This rank's cells or outer facets, as points of PETSc's mesh."""
        if boundary:
            return self.mesh.exterior_facets.facets[: len(self.space.exterior_facet_node_map().values)]
        return self.mesh.cell_closure[: len(self.space.cell_node_map().values), -1]

    def _tag_counts(self, tags: Sequence[int], boundary: bool) -> np.ndarray:
        """How many of the tags each of this rank's cells or outer facets has."""
        plex = self.mesh.topology_dm
        label = _label(boundary)
        entities = self._entities(boundary)
        counts = np.zeros(len(entities), int)
        for tag in tags:
            if tag == fd.UNMARKED:
                counts += self._tag_counts(self.known_tags(boundary), boundary) == 0
            elif plex.getStratumSize(label, tag):
                counts += np.isin(entities, plex.getStratumIS(label, tag).indices)
        return counts

    def own_cells_in(self, place: Place) -> np.ndarray | slice:
        """Which of `own_cells` make up a region; all of them for a boundary."""
        return slice(None) if place.boundary or place.tags is None else self._tag_counts(place.tags, False) > 0

    def _facing(self) -> np.ndarray:
        """The local number that each of this rank's outer facets has in its cell."""
        return self.mesh.exterior_facets.local_facet_dat.data_ro.ravel()

    def simplices(self, place: Place) -> np.ndarray:
        """The cells or outer facets of a place, on all ranks together."""
        if place not in self._simplices:
            self._simplices[place] = self._find_simplices(place)
        return self._simplices[place]

    def _find_simplices(self, place: Place) -> np.ndarray:
        if not place.boundary:
            return _canonical(np.concatenate(self.comm.allgather(self.own_cells[self.own_cells_in(place)])))
        # Facet i is opposite corner i, except in an interval, where it is that corner.
        faced = np.arange(self.dimension + 1) == self._facing()[:, None]
        mine = self.space.exterior_facet_node_map().values[faced if self.dimension == 1 else ~faced]
        mine = mine.reshape(-1, self.dimension)
        if place.tags is not None:
            mine = mine[self._tag_counts(place.tags, True) > 0]
        facets = _canonical(np.concatenate(self.comm.allgather(self.numbering[mine])))
        return facets[off_axis(self.points, facets, self.symmetry)]

    def integral(self, integrand: Expr, place: Place = BODY, degree: int = 1) -> ufl.Form:
        """The integral over a place, with the weight of the symmetry, for elements of this degree."""
        if place not in self._measures:
            self._measures[place] = self._measure(place)
        weight, measure = self._measures[place]
        return integrand * weight * measure(metadata={"quadrature_degree": QUADRATURE_DEGREE + 2 * (degree - 1)})

    def _measure(self, place: Place) -> tuple[Expr, ufl.Measure]:
        kind = "ds" if place.boundary else "dx"
        measure = ufl.Measure(kind, domain=self.mesh)
        if place.tags is None:
            return self.weight, measure
        counts = self._tag_counts(place.tags, place.boundary)
        # Firedrake would integrate once for each tag that a cell has, and takes UNMARKED for facets only.
        overlapping = self.comm.allreduce(bool((counts > 1).any()), MPI.LOR)
        if overlapping or (fd.UNMARKED in place.tags and not place.boundary):
            return self._indicator(counts > 0, place.boundary) * self.weight, measure
        return self.weight, measure(place.tags)

    @no_annotations
    def _indicator(self, inside: np.ndarray, boundary: bool) -> fd.Function:
        """Return the function that is 1 on the cells or outer facets marked `inside`, and 0 on the others."""
        if boundary:
            space = self.space if self.dimension == 1 else fd.FunctionSpace(self.mesh, "HDiv Trace", 0)
            nodes = space.exterior_facet_node_map().values[np.arange(len(inside)), self._facing()]
        else:
            space = fd.FunctionSpace(self.mesh, "DG", 0)
            nodes = space.cell_node_map().values[:, 0]
        indicator = fd.Function(space)
        indicator.dat.data[nodes] = inside
        return indicator

    def require_unmoved(self) -> None:
        """Refuse a moved mesh: Firedrake would use its new coordinates, and the arrays here the old ones."""
        if not self.comm.allreduce(np.array_equal(self._own_points(), self.points[self.owned]), MPI.LAND):
            raise InputError("the mesh has been moved since the model was made. Move it first, or make a new model.")

    def assemble(self, form: ufl.form.BaseForm, **options: object) -> fd.Function | fd.Cofunction | fd.matrix.Matrix:
        self.require_unmoved()
        return fd.assemble(form, **options)

    def assembler(self, form: ufl.Form) -> Callable[[], np.ndarray]:
        """Return a function that assembles a linear form to this rank's values, and is quick when called again."""
        kept = get_assembler(form)
        target = fd.Cofunction(form.arguments()[0].function_space().dual())

        @no_annotations
        def assemble() -> np.ndarray:
            self.require_unmoved()
            return kept.assemble(tensor=target).dat.data_ro.copy()

        return assemble

    def matrix_assembler(self, form: ufl.Form) -> Callable[[], PETSc.Mat]:
        """Return a function that assembles a bilinear form. Each call gives a new matrix."""
        kept = get_assembler(form, mat_type="aij")
        target = None
        calls = 0

        @no_annotations
        def assemble() -> PETSc.Mat:
            nonlocal target, calls
            self.require_unmoved()
            calls += 1
            if calls == 1:  # most forms are assembled only once, and need no second matrix
                return kept.assemble().petscmat
            target = kept.assemble(tensor=target)
            return target.petscmat.copy()

        return assemble

    def local(self, vertices: np.ndarray) -> np.ndarray:
        """The positions, among this rank's values, of those vertices that it owns."""
        return np.flatnonzero(np.isin(self.owned, vertices))

    def function(self, values: np.ndarray, name: str | None = None) -> fd.Function:
        function = fd.Function(self.space, name=name)
        function.dat.data_wo[:] = values
        return function

    def gather(self, rows: np.ndarray, root_only: bool = False) -> np.ndarray:
        """Gather rows of each rank's values into rows over all points. With `root_only`, only rank 0 gets them."""
        pieces = self.comm.gather(rows) if root_only else self.comm.allgather(rows)
        order = self._gathered_order
        return np.empty(0) if pieces is None else np.concatenate(pieces, axis=-1)[..., order]

    @cached_property
    def _gathered_order(self) -> np.ndarray:
        return np.argsort(np.concatenate(self.comm.allgather(self.owned)))


def _label(boundary: bool) -> str:
    return "Face Sets" if boundary else "Cell Sets"


def _canonical(simplices: np.ndarray) -> np.ndarray:
    """Sort the vertices of each simplex, and then the simplices, so that the order does not depend on the ranks."""
    ordered = np.sort(simplices, axis=1)
    return ordered[np.lexsort(ordered.T[::-1])]
