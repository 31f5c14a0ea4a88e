"""Intervals, rectangles and boxes with named sides."""

import math
from collections.abc import Sequence

import numpy as np

from ... import limits
from ...errors import InputError
from ...simplices import outer_facets
from .body import Body, Parts
from .splitting import split

SIDES = ("left", "right", "bottom", "top", "front", "back")
CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))


def grid_body(low: Sequence[float], high: Sequence[float], counts: Sequence[int]) -> Body:
    dimension = len(low)
    if any(a >= b for a, b in zip(low, high)):
        raise InputError(f"the first corner {list(low)} must be below the second {list(high)} in every direction.")
    limits.require_size(vertices=math.prod(count + 1 for count in counts))
    axes = [np.linspace(a, b, count + 1) for a, b, count in zip(low, high, counts)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points.size // dimension).reshape(points.shape[:-1])
    points = points.reshape(-1, dimension)
    boxes = np.column_stack([
        index[tuple(slice(shift, shift + count) for shift, count in zip(corner, counts))].ravel()
        for corner in CORNERS[: 2**dimension]
    ])  # fmt: skip
    cells, _ = split(("line", "quad", "hexahedron")[dimension - 1], boxes)
    facets = outer_facets(cells)
    sides = {
        SIDES[2 * axis + end]: (points[facets, axis] == axes[axis][-end]).all(axis=1)
        for axis in range(dimension)
        for end in (0, 1)
    }
    numbers = {str(number): name for number, name in enumerate(SIDES, 1)}
    return Body(
        points,
        cells,
        facets,
        Parts.of("region", len(cells), {}),
        Parts.of("boundary", len(facets), sides, numbers),
    )
