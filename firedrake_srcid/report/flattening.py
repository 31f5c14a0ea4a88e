"""Lays a field on some simplices out flat, so that it can be drawn: on a grid over a plane, or along one line.

A surface in 3D is seen along the axis that shows most of its area, from the side on which the field is strongest. A
solid is cut across that axis, through its strongest point. The edge of a 2D body is unrolled.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.simplices import outer_facets
from .maps import EVEN_SAMPLES, LONGEST_ASPECT, Ruler, centres

NEARLY_AS_LARGE = 0.9  # views with this share of the largest area count as equal, as do those round a tube
ROUNDING = 1e-9  # values that differ by less than this share are equal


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


def flattened(points: np.ndarray, simplices: np.ndarray, values: np.ndarray, along: Sequence[str] = ()) -> Flat:
    """The field with these `values` at the `points`, on triangles or tetrahedra. It varies only `along` some axes."""
    from ..common.locating import containing  # slow to import

    vertices = np.unique(simplices)
    is_solid = simplices.shape[1] == 4
    normal = _best_normal(points, simplices, values, along) if points.shape[1] == 3 else 2
    shown = [axis for axis in range(3) if axis != normal]
    across, up = (Ruler("xyz"[axis], points[vertices, axis].min(), points[vertices, axis].max()) for axis in shown)
    sides = np.ptp(points[vertices][:, shown], axis=0)
    columns, rows = np.ceil(EVEN_SAMPLES * np.maximum(sides / sides.max(), 1 / LONGEST_ASPECT)).astype(int)
    grid = np.stack(np.meshgrid(centres(across, columns), centres(up, rows)[::-1]), axis=-1).reshape(-1, 2)
    flat = Flat(np.full((rows, columns), np.nan), across, up)
    depths = np.zeros(len(points))
    corners = points[:, shown]
    if points.shape[1] == 3:
        depths = points[:, normal]
        strength = np.abs(values[vertices])
        strongest = float(np.median(depths[vertices[strength >= (1 - ROUNDING) * strength.max()]]))
        middle = (depths[vertices].min() + depths[vertices].max()) / 2
        flat = flat._replace(normal="xyz"[normal], side=1 if strongest >= middle else -1)
        if is_solid:
            flat = flat._replace(cut=strongest)
            simplices = _section(depths, simplices, strongest)
            corners = np.column_stack([corners, depths])
            grid = np.column_stack([grid, np.full(len(grid), strongest)])
    hits = containing(grid, corners[simplices])
    hits = hits.best(flat.side * (hits.weights * depths[simplices[hits.simplices]]).sum(axis=1))
    flat.values.flat[hits.points] = (hits.weights * values[simplices[hits.simplices]]).sum(axis=1)
    return flat


def _section(depths: np.ndarray, cells: np.ndarray, cut: float) -> np.ndarray:
    """The cells that the plane at this depth passes through, or touches."""
    return cells[(depths[cells].min(axis=1) <= cut) & (cut <= depths[cells].max(axis=1))]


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
