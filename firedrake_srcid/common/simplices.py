"""The geometry of simplices (points, segments, triangles and tetrahedra), on plain arrays.

This covers their sizes, their P1 mass matrices and gradients, a mesh's outer facets, and the location of a point by its
barycentric coordinates. An array `corners` has the shape (count, k + 1, dimension) for simplices of dimension k.
"""

import math
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from .errors import InputError

# Each symmetry weighs integrals by constant * radius ** power.
SYMMETRIES = {None: (1.0, 0), "cylindrical": (2 * math.pi, 1), "spherical": (4 * math.pi, 2)}
OUTSIDE_TOLERANCE = 0.1  # how far outside the mesh a position may lie, as a share of the nearest cell's longest edge


def require_symmetry(points: np.ndarray, symmetry: str | None) -> None:
    if symmetry is None:
        return
    if points.shape[1] > (1 if symmetry == "spherical" else 2):
        needs = "a 1D mesh" if symmetry == "spherical" else "a 1D or 2D mesh"
        raise InputError(f"{symmetry} symmetry needs {needs}, but this one is {points.shape[1]}D.")
    if points[:, 0].min() < -1e-9 * np.ptp(points[:, 0]):
        raise InputError(f"with {symmetry} symmetry x is the radius, but it reaches {points[:, 0].min():g}.")


def signed_sizes(corners: np.ndarray) -> np.ndarray:
    """The sizes of simplices that have the dimension of their space. An inverted simplex has a negative size."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 3:  # several times faster than a determinant
        return np.einsum("cd,cd->c", np.cross(edges[:, 0], edges[:, 1]), edges[:, 2]) / 6
    return np.linalg.det(edges) / math.factorial(corners.shape[2])


def sizes(corners: np.ndarray) -> np.ndarray:
    """Lengths, areas or volumes of simplices with corners (count, k + 1, dimension). A point has size 1."""
    order = corners.shape[1] - 1
    if order == corners.shape[2]:
        return np.abs(signed_sizes(corners))
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / math.factorial(order)


def basis_gradients(corners: np.ndarray) -> np.ndarray:
    """Gradients (count, k, k + 1) of the hat functions, in an orthonormal frame of each simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    inverse = np.linalg.inv(np.linalg.cholesky(edges @ edges.transpose(0, 2, 1)))
    return np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)


def element_masses(corners: np.ndarray, symmetry: str | None) -> np.ndarray:
    """Exact P1 mass matrices (count, k + 1, k + 1) under the symmetry's weight."""
    constant, power = SYMMETRIES[symmetry]
    count = corners.shape[1]
    masses = np.zeros((len(corners), count, count))
    scale = math.factorial(count - 1) / math.factorial(count + 1 + power)
    for radial in np.ndindex(*[count] * power):
        moments = np.empty((count, count))
        for i, j in combinations_with_replacement(range(count), 2):
            exponents = np.bincount([i, j, *radial])
            moments[i, j] = moments[j, i] = math.prod(map(math.factorial, exponents))
        masses += np.abs(corners[:, list(radial), 0]).prod(axis=1)[:, None, None] * moments
    masses *= (constant * scale * sizes(corners))[:, None, None]
    return masses


def _packed(rows: np.ndarray) -> np.ndarray:
    """Pack rows of non-negative integers into as few 64-bit columns as possible, since fewer columns sort faster."""
    bits = max(int(rows.max()).bit_length(), 1)
    together = max(63 // bits, 1)
    packed = np.zeros((len(rows), -(-rows.shape[1] // together)), np.int64)
    for index, column in enumerate(rows.T):
        packed[:, index // together] <<= bits
        packed[:, index // together] |= column
    return packed


def row_ids(rows: np.ndarray) -> np.ndarray:
    """Numbers that are equal exactly where the rows are, and increase in their lexical order."""
    if rows.dtype.kind == "i" and rows.size and rows.min() >= 0:
        rows = _packed(rows)
    order = np.argsort(rows[:, 0]) if rows.shape[1] == 1 else np.lexsort(rows.T[::-1])
    ordered = rows[order]
    ids = np.zeros(len(rows), np.int64)
    ids[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return ids


def outer_facets(cells: np.ndarray) -> np.ndarray:
    """The facets that belong to one cell only, each with sorted vertices."""
    return outer_facets_and_cells(cells)[0]


def outer_facets_and_cells(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ordered = np.sort(cells, axis=1)
    facets = np.concatenate([np.delete(ordered, skipped, axis=1) for skipped in range(cells.shape[1])])
    ids = row_ids(facets)
    outer = np.flatnonzero(np.bincount(ids)[ids] == 1)
    return facets[outer], outer % len(cells)


def right_way_round(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells with their corners so ordered that their signed sizes are positive."""
    inverted = signed_sizes(points[cells]) < 0
    turned = cells.copy()
    turned[inverted, -2:] = cells[inverted, -2:][:, ::-1]
    return turned


def off_axis(points: np.ndarray, facets: np.ndarray, symmetry: str | None) -> np.ndarray:
    """Which of these facets are a true boundary. Those on the axis of symmetry, r = 0, are not."""
    if symmetry is None:
        return np.ones(len(facets), bool)
    return points[facets, 0].max(axis=1) > 1e-9 * points[:, 0].max()


@dataclass(frozen=True)
class Location:
    """The point of a mesh nearest to a position."""

    vertices: np.ndarray
    weights: np.ndarray
    point: np.ndarray
    distance: float
    cell_size: float

    @property
    def moved(self) -> bool:
        return self.distance > 1e-8 * self.cell_size


class Locator:
    """Finds the nearest point in a set of simplices."""

    def __init__(self, points: np.ndarray, simplices: np.ndarray) -> None:
        self.points = points
        self.simplices = simplices
        corners = points[simplices.T]
        self.low = corners.min(axis=0)
        self.high = corners.max(axis=0)
        self.used = points[np.unique(simplices)]

    def nearest(self, position: np.ndarray) -> Location:
        reach = np.linalg.norm(self.used - position, axis=1).min() * (1 + 1e-9)
        near = np.flatnonzero((self.low[:, 0] - reach <= position[0]) & (position[0] <= self.high[:, 0] + reach))
        gaps = np.linalg.norm(np.clip(position, self.low[near], self.high[near]) - position, axis=1)
        candidates = self.simplices[near[gaps <= reach]]
        corners = self.points[candidates]
        weights = nearest_weights(corners, position)
        feet = np.einsum("ck,ckd->cd", weights, corners)
        distances = np.linalg.norm(feet - position, axis=1)
        best = int(np.argmin(distances))
        longest = np.linalg.norm(corners[best][:, None] - corners[best], axis=2).max()
        return Location(candidates[best], weights[best], feet[best], float(distances[best]), float(longest))

    def inside(self, position: object) -> Location:
        """Like `nearest`, but a position that is clearly outside is an error."""
        given = np.atleast_1d(np.asarray(position, float))
        dimension = self.points.shape[1]
        if given.shape != (dimension,) or not np.isfinite(given).all():
            raise InputError(f"the mesh is {dimension}D, so a position is {dimension} finite number(s).")
        found = self.nearest(given)
        if found.distance > OUTSIDE_TOLERANCE * found.cell_size:
            raise InputError(
                f"the position {written(given)} is outside the body, {found.distance:.3g} from its nearest point "
                f"{written(found.point)}. The body spans {written(self.used.min(0))} to {written(self.used.max(0))}."
            )
        return found


def written(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"


def nearest_weights(corners: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Barycentric coordinates of each simplex's nearest point, by projecting on each of its faces."""
    count, order = corners.shape[:2]
    best = np.zeros((count, order))
    shortest = np.full(count, np.inf)
    for size in range(order, 0, -1):
        for face in map(list, combinations(range(order), size)):
            origin = corners[:, face[0]]
            edges = corners[:, face[1:]] - origin[:, None]
            along = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges @ (position - origin)[..., None])
            weights = np.zeros((count, order))
            weights[:, face[1:]] = along[..., 0]
            weights[:, face[0]] = 1 - weights.sum(axis=1)
            distance = np.linalg.norm(np.einsum("ck,ckd->cd", weights, corners) - position, axis=1)
            better = (weights >= 0).all(axis=1) & (distance < shortest)
            best[better] = weights[better]
            shortest[better] = distance[better]
    return best


def diameter(points: np.ndarray) -> float:
    """The greatest distance between two points, by walking between farthest pairs from many directions."""
    directions = np.random.default_rng(0).standard_normal((16, points.shape[1]))
    longest = 0.0
    for index in {int(np.argmax(points @ direction)) for direction in directions}:
        for _ in range(3):
            distances = np.linalg.norm(points - points[index], axis=1)
            index = int(np.argmax(distances))
            longest = max(longest, float(distances[index]))
    return longest
