"""A Firedrake mesh in a numbering that does not depend on the ranks."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ..errors import InputError, require_choice
from ..simplices import SYMMETRIES, Locator, off_axis, require_symmetry, row_ids

Tags = int | str | Sequence[int]  # one mesh tag, several, or "all"
# One rule for every form: derivatives of a form then integrate exactly as the form does.
QUADRATURE_DEGREE = 4


class Geometry:
    """Every rank holds all points and cells, with the points sorted by their coordinates.

    Fields stay distributed: `owned[i]` is the point of this rank's i-th value.
    """

    def __init__(self, mesh: Any, symmetry: str | None, extent: float) -> None:
        element = mesh.coordinates.ufl_element()
        self.dimension = mesh.geometric_dimension
        straight = element.embedded_superdegree == 1 and element.family() == "Lagrange"
        if not (mesh.ufl_cell().is_simplex and straight and mesh.topological_dimension == self.dimension):
            raise InputError("the mesh must be of straight intervals, triangles or tetrahedra that fill its space.")
        if symmetry is not None:
            require_choice(symmetry, filter(None, SYMMETRIES), "symmetry")
        if not 0 < extent < np.inf:
            raise InputError(f"the extent must be positive, not {extent}.")
        self.mesh, self.comm, self.symmetry, self.extent = mesh, mesh.comm, symmetry, extent
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self._number_points()
        require_symmetry(self.points, symmetry)
        constant, power = SYMMETRIES[symmetry]
        self.weight = fd.Constant(constant * extent) * fd.SpatialCoordinate(mesh)[0] ** power

    def _number_points(self) -> None:
        mine = self.mesh.coordinates.dat.data_ro.reshape(-1, self.dimension)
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
        self.numbering = number[to_global]  # of owned and ghost values
        self.owned = self.numbering[: len(mine)]

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.points, self.cells)

    def known_tags(self, boundary: bool) -> list[int]:
        label = "Face Sets" if boundary else "Cell Sets"
        plex = self.mesh.topology_dm
        mine = plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else []
        return sorted({tag for tags in self.comm.allgather(mine) for tag in tags})

    def resolve(self, tags: Tags, boundary: bool) -> tuple[int, ...] | None:
        """Checked tags, or None for all. An integral over a wrong tag would silently be zero."""
        if isinstance(tags, str) and tags == "all":
            return None
        chosen = tuple(np.atleast_1d(np.asarray(tags)).tolist())
        what, known = "boundary" if boundary else "region", self.known_tags(boundary)
        for tag in chosen or [None]:
            if tag not in known:
                raise InputError(f"the mesh has no {what} with the tag {tag!r}. Its tags are {known}.")
        if not len(self.simplices(chosen, boundary)):
            raise InputError(f"the boundary {tags} lies inside the body or on the axis, not on its surface.")
        return tuple(sorted(set(chosen)))

    def simplices(self, tags: tuple[int, ...] | None, boundary: bool) -> np.ndarray:
        """The cells, or the outer facets, that have these tags."""
        if boundary:
            mine = self.space.exterior_facet_node_map().values
            facing = self.mesh.exterior_facets.local_facet_dat.data_ro.reshape(-1, 1)
            corner = np.arange(self.dimension + 1)
            # Facet i is opposite corner i, except in an interval, where it is that corner.
            mine = mine[(corner == facing) if self.dimension == 1 else (corner != facing)].reshape(-1, self.dimension)
            entities = self.mesh.exterior_facets.facets
        elif tags is None:
            return self.cells
        else:
            mine, entities = self.space.cell_node_map().values, self.mesh.cell_closure[:, -1]
        if tags is not None:
            mine = mine[self._tagged(entities[: len(mine)], tags, boundary)]
        found = _canonical(np.concatenate(self.comm.allgather(self.numbering[mine])))
        return found[off_axis(self.points, found, self.symmetry)] if boundary else found

    def _tagged(self, entities: np.ndarray, tags: Sequence[int], boundary: bool) -> np.ndarray:
        plex, label = self.mesh.topology_dm, "Face Sets" if boundary else "Cell Sets"
        inside = np.zeros(len(entities), bool)
        for tag in tags:
            if tag == fd.UNMARKED:
                inside |= ~self._tagged(entities, self.known_tags(boundary), boundary)
            elif plex.getStratumSize(label, tag):
                inside |= np.isin(entities, plex.getStratumIS(label, tag).indices)
        return inside

    def partition(self, chosen: Sequence[Tags], boundary: bool) -> list[tuple[int, ...] | None]:
        """Checked tags for each choice, where "all" stands for what the others leave; () if nothing."""
        parts = [self.resolve(tags, boundary) for tags in chosen]
        taken = [tag for tags in parts if tags for tag in tags]
        if taken and None in parts:
            others = [tag for tag in [fd.UNMARKED, *self.known_tags(boundary)] if tag not in taken]
            rest = tuple(tag for tag in others if len(self.simplices((tag,), boundary)))
            parts = [rest if tags is None else tags for tags in parts]
        if taken:
            each = np.concatenate([self.simplices((tag,), boundary) for tags in parts for tag in tags or ()])
            if row_ids(each).max() + 1 < len(each):
                raise InputError(f"the {'boundaries' if boundary else 'regions'} {list(chosen)} overlap.")
        return parts

    def integral(self, integrand: Any, tags: tuple[int, ...] | None = None, boundary: bool = False) -> ufl.Form:
        """The integral over some cells or outer facets, with the weight of the symmetry."""
        measure = ufl.Measure(
            "ds" if boundary else "dx", domain=self.mesh, metadata={"quadrature_degree": QUADRATURE_DEGREE}
        )
        if tags and not boundary and fd.UNMARKED in tags:  # Firedrake takes this tag for facets only
            return integrand * self._indicator(tags) * self.weight * measure
        return integrand * self.weight * (measure if tags is None else measure(tags))

    def _indicator(self, tags: tuple[int, ...]) -> Any:
        with stop_annotating():
            indicator = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0))
        cells = indicator.cell_node_map().values[:, 0]
        indicator.dat.data[cells] = self._tagged(self.mesh.cell_closure[: len(cells), -1], tags, False)
        return indicator

    def local(self, vertices: np.ndarray) -> np.ndarray:
        """The positions, among this rank's values, of those vertices that it owns."""
        return np.flatnonzero(np.isin(self.owned, vertices))

    def function(self, values: np.ndarray, name: str | None = None) -> Any:
        function = fd.Function(self.space, name=name)
        function.dat.data_wo[:] = values
        return function

    def gather(self, rows: np.ndarray, root_only: bool = False) -> np.ndarray:
        """Rows of this rank's values as rows over all points; empty on other ranks if `root_only`."""
        pieces = self.comm.gather(rows) if root_only else self.comm.allgather(rows)
        order = self._gathered_order
        return np.empty(0) if pieces is None else np.concatenate(pieces, axis=-1)[..., order]

    @cached_property
    def _gathered_order(self) -> np.ndarray:
        return np.argsort(np.concatenate(self.comm.allgather(self.owned)))


def _canonical(simplices: np.ndarray) -> np.ndarray:
    ordered = np.sort(simplices, axis=1)
    return ordered[np.lexsort(ordered.T[::-1])]
