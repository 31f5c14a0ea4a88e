"""Lays a field on some simplices out flat, so that it can be drawn: on a grid over a plane, or along one line.

A surface in 3D is seen along the axis that shows most of its area, from the side on which the field is strongest. A
solid is cut across that axis, through the middle of its strongest cell. The edge of a 2D body is unrolled.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.simplices import outer_facets
from .maps import EVEN_SAMPLES, LONGEST_ASPECT, Ruler

NEARLY_AS_LARGE = 0.9  # views with this share of the largest area count as equal, as do those round a tube
ROUNDING = 1e-9  # values that differ by less than this share are equal
# For a tetrahedron with this many corners below a plane, the edges that hold the corners of a triangle of the section.
CUT_EDGES = (
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 2), (1, 3)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
)


class Flat(NamedTuple):
    """A field as [row, column], with the top row first. The rulers are labelled "x", "y" or "z".

    A 3D field has the axis `normal` to the picture, and is either `cut` at a coordinate on it, or seen from its
    positive or negative `side`.
    """

    values: np.ndarray
    across: Ruler
    up: Ruler
    normal: str | None = None
    cut: float | None = None
    side: int = 1


def flattened(
    points: np.ndarray,
    simplices: np.ndarray,
    values: np.ndarray,
    along: Sequence[str] = (),
    painted: np.ndarray | None = None,
) -> Flat:
    """The field with these `values` at the `points`, on triangles or tetrahedra. It varies only `along` some axes.

    If other values are to be `painted`, they are shown in the view that suits the field.
    """
    samples = np.column_stack([points, values if painted is None else painted])
    if points.shape[1] == 2:
        return _painted(samples[simplices], [0, 1], np.zeros(len(simplices)))
    normal = _best_normal(points, simplices, values, along)
    depths = points[simplices, normal].mean(axis=1)
    strength = np.abs(values)[simplices].sum(axis=1)
    # Of several equally strong simplices the middle one is taken, since a solid may be thin at the outer ones.
    strongest = float(np.quantile(depths[strength >= (1 - ROUNDING) * strength.max()], 0.5, method="nearest"))
    side = 1 if strongest >= (depths.min() + depths.max()) / 2 else -1
    cut = strongest if simplices.shape[1] == 4 else None
    triangles = samples[simplices] if cut is None else _section(samples, simplices, points[:, normal] - cut)
    shown = [axis for axis in range(3) if axis != normal]
    flat = _painted(triangles, shown, side * triangles[..., normal].mean(axis=1))
    return Flat(flat.values, flat.across, flat.up, "xyz"[normal], cut, side)


def _painted(triangles: np.ndarray, shown: list[int], nearness: np.ndarray) -> Flat:
    """Triangles [triangle, corner, coordinates and value] over two of the axes. The nearest ones hide the others."""
    low = triangles[..., shown].min(axis=(0, 1))
    high = triangles[..., shown].max(axis=(0, 1))
    counts = np.ceil(EVEN_SAMPLES * np.maximum((high - low) / max(high - low), 1 / LONGEST_ASPECT)).astype(int)
    triangles = triangles[np.argsort(nearness)]
    owners, pixels, weights = _covered((triangles[..., shown] - low) / (high - low) * counts - 0.5)
    picture = np.full(counts[::-1], np.nan)
    picture[pixels[:, 1], pixels[:, 0]] = (weights * triangles[owners, :, -1]).sum(axis=1)  # the last value stays
    across, up = map(Ruler, ["xyz"[axis] for axis in shown], low, high)
    return Flat(picture[::-1], across, up)


def _covered(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of a triangle and a point with whole coordinates in it, with the point's barycentric coordinates.

    The points in each triangle's bounding box are tried, which stays quick for the thin cells of a boundary layer.
    """
    edges = corners[:, 1:] - corners[:, :1]
    first = np.ceil(corners.min(axis=1)).astype(int)
    spans = np.floor(corners.max(axis=1)).astype(int) - first + 1
    areas = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    sizes = spans.prod(axis=1) * (np.abs(areas) > ROUNDING)  # a triangle that is seen edge-on covers nothing
    owners = np.repeat(np.arange(len(corners)), sizes)
    rows, columns = np.divmod(np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners], spans[owners, 0])
    pixels = first[owners] + np.column_stack([columns, rows])
    x, y = (pixels - corners[owners, 0]).T
    second = (x * edges[owners, 1, 1] - y * edges[owners, 1, 0]) / areas[owners]
    third = (y * edges[owners, 0, 0] - x * edges[owners, 0, 1]) / areas[owners]
    weights = np.column_stack([1 - second - third, second, third])
    inside = (weights >= -ROUNDING).all(axis=1)
    return owners[inside], pixels[inside], weights[inside]


def _section(samples: np.ndarray, cells: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The triangles in which a plane cuts these tetrahedra, given each vertex's height above it.

    This is the method of marching tetrahedra. The corners have the vertices' `samples`, interpolated along the edges.
    """
    cells = np.take_along_axis(cells, np.argsort(heights[cells], axis=1), axis=1)
    below = (heights[cells] < 0).sum(axis=1)
    triangles = []
    for count, edges in CUT_EDGES:
        lower, upper = np.moveaxis(cells[below == count][:, edges], -1, 0)
        shares = (heights[lower] / (heights[lower] - heights[upper]))[..., None]
        triangles.append((1 - shares) * samples[lower] + shares * samples[upper])
    return np.concatenate(triangles)


def _best_normal(points: np.ndarray, simplices: np.ndarray, values: np.ndarray, along: Sequence[str]) -> int:
    """The axis along which the most area shows. Of nearly equal ones, it is the one that shows most of the field."""
    is_solid = simplices.shape[1] == 4
    faces = outer_facets(simplices) if is_solid else simplices
    edges = points[faces[:, 1:]] - points[faces[:, :1]]
    shadows = np.abs(np.cross(edges[:, 0], edges[:, 1]))  # twice the area of each face, as seen along each axis
    areas = shadows.sum(axis=0)
    if is_solid and 0 < len(along) < 3:  # a cut across an axis along which the field varies would hide that
        areas[["xyz".index(axis) for axis in along]] = 0.0
    large = np.flatnonzero(areas >= NEARLY_AS_LARGE * areas.max())[::-1]  # so that z wins a tie
    return int(large[np.argmax((np.square(values[faces]).sum(axis=1) @ shadows)[large])])


class Unrolled(NamedTuple):
    """Segments as pairs of `vertices`, in order along a line, and the `places` of those vertices on it.

    The places are coordinates on an `axis` or, if that is None, distances along the segments.
    """

    vertices: np.ndarray
    places: np.ndarray
    axis: str | None

    def sampled(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Fields [row, vertex] at these places, as [row, place]. They are NaN in any gap between the segments."""
        segments = np.maximum(np.searchsorted(self.places[:, 0], places) - 1, 0)
        starts, ends = self.places[segments].T
        shares = np.where(places <= ends, (places - starts) / (ends - starts), np.nan)
        return (1 - shares) * values[:, self.vertices[segments, 0]] + shares * values[:, self.vertices[segments, 1]]


def unrolled(points: np.ndarray, segments: np.ndarray) -> Unrolled:
    """Segments along a coordinate if no two of them share any of its values, and else by the distance along them."""
    axis = int(np.argmax(np.ptp(points[np.unique(segments)], axis=0)))
    ordered = np.take_along_axis(segments, np.argsort(points[segments, axis], axis=1), axis=1)
    ordered = ordered[np.argsort(points[ordered[:, 0], axis])]
    places = points[ordered, axis]
    if (places[1:, 0] >= places[:-1, 1]).all() and (np.diff(places) > ROUNDING * np.ptp(places)).all():
        return Unrolled(ordered, places, "xyz"[axis])
    chain = _chained(segments)
    distances = np.append(0.0, np.cumsum(np.linalg.norm(points[chain[:, 1]] - points[chain[:, 0]], axis=1)))
    return Unrolled(chain, np.column_stack([distances[:-1], distances[1:]]), None)


def _chained(segments: np.ndarray) -> np.ndarray:
    """The segments in the order and the direction in which a walk along them meets them, one piece after another."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for first, second in segments.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    chain = []
    for vertex in sorted(neighbours, key=lambda start: (len(neighbours[start]) != 1, start)):  # loose ends first
        while neighbours[vertex]:
            following = neighbours[vertex].pop()
            neighbours[following].remove(vertex)
            chain.append((vertex, following))
            vertex = following
    return np.array(chain)
