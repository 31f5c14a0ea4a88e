"""What a camera can see of a mesh, as plain arrays: the outer facets, or the cells of a 1D or 2D body."""

from functools import cached_property
from itertools import combinations

import numpy as np

from ...common.errors import InputError
from ...common.simplices import Locator, outer_facets_and_cells, row_ids, sizes

CREASE = 0.87  # the cosine of 30°: facets that meet at a sharper angle make an edge that shows in a picture
RAISED = 0.02  # a face this share of the surface's size off a plane is visibly shifted when the view is oblique


class Surface:
    """The `simplices` that a camera may see, of which those marked `named` are the film's boundary or region.

    The others are not observed, but they can hide the named ones. `chosen` are the named facets or cells. A region of
    a 3D body stands for its part of the outer surface.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, chosen: np.ndarray) -> None:
        self.points = points
        is_region = chosen.shape[1] == cells.shape[1]
        self.is_boundary = not is_region or points.shape[1] == 3
        self.simplices = cells
        if self.is_boundary:
            self.simplices, self._owners = outer_facets_and_cells(cells)
            self._inner_points = points[cells[self._owners]].mean(axis=1)
        self.dimension = self.simplices.shape[1] - 1
        if not self.dimension:
            raise InputError("a boundary of a 1D mesh is only a point. Leave `boundary` out to film the whole body.")
        named = _among(cells if is_region else self.simplices, chosen)
        self.named = named[self._owners] if is_region and self.is_boundary else named
        if not self.named.any():
            raise InputError("this region has no part in the body's surface, so no camera can see it.")

    @cached_property
    def centres(self) -> np.ndarray:
        return self.points[self.simplices].mean(axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        """The outward unit normal of each facet."""
        edges = self.points[self.simplices[:, 1:]] - self.points[self.simplices[:, :1]]
        normals = np.cross(edges[:, 0], edges[:, 1]) if self.dimension == 2 else edges[:, 0, ::-1] * [1, -1]
        outward = np.sign(np.einsum("fd,fd->f", normals, self.centres - self._inner_points))
        return normals * (outward / np.linalg.norm(normals, axis=1))[:, None]

    def normal_near(self, position: np.ndarray) -> np.ndarray:
        """The outward normal of the named facet that is nearest to a position."""
        vertices = Locator(self.points, self.simplices[self.named]).nearest(position).vertices
        return self.normals[np.argmax((self.simplices == vertices).all(axis=1))]

    def _shown_areas(self, direction: np.ndarray) -> np.ndarray:
        return self.named * sizes(self.points[self.simplices]) * np.maximum(self.normals @ direction, 0.0)

    def facing(self, direction: np.ndarray, origin: np.ndarray) -> tuple[float, float]:
        """The area that the named facets show in a direction, and their mean distance along it from `origin`."""
        areas = self._shown_areas(direction)
        return areas.sum(), areas @ np.abs((self.centres - origin) @ direction) / (areas.sum() or 1.0)

    def notes_unless_flat(self, direction: np.ndarray, origin: np.ndarray) -> list[str]:
        """A note if faces that are turned in this direction lie well off the plane through `origin`."""
        areas = self._shown_areas(direction)
        heights = np.abs((self.centres[areas > 1e-6 * areas.max()] - origin) @ direction)
        if heights.max(initial=0.0) <= RAISED * np.ptp(self.points[self.simplices[self.named]], axis=(0, 1)).max():
            return []
        return [
            "The marks lie in one plane, so faces off that plane are placed as if seen straight on. "
            "For an oblique view of them, give six marks that are not in one plane."
        ]

    def outline(self, shown: np.ndarray) -> np.ndarray:
        """The edges to draw of these triangles: their rim, their creases, and the rim of the named ones."""
        triangles = np.flatnonzero(shown)
        edges = np.concatenate([np.sort(self.simplices[triangles][:, pair]) for pair in combinations(range(3), 2)])
        ids = row_ids(edges)
        order = np.argsort(ids, kind="stable")
        owners = np.tile(triangles, 3)[order]
        shared = np.flatnonzero(np.diff(ids[order]) == 0)
        one = owners[shared]
        other = owners[shared + 1]
        smooth = self.named[one] == self.named[other]
        if self.is_boundary:
            smooth &= np.einsum("fd,fd->f", self.normals[one], self.normals[other]) > CREASE
        drawn = np.ones(len(edges), bool)
        drawn[shared[smooth]] = False
        drawn[shared + 1] = False
        return edges[order[drawn]]


def _among(simplices: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which of the simplices are among the chosen ones, in whatever order their vertices are listed."""
    ids = row_ids(np.sort(np.concatenate([simplices, chosen]), axis=1).astype(np.int64))
    return np.isin(ids[: len(simplices)], ids[len(simplices) :])
