"""Builds structured meshes of intervals, rectangles and boxes, with named sides.

Each direction consists of layers, whose cells may be graded geometrically. The cells of the tensor-product grid are
then cut into simplices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ....common import limits
from ....common.errors import InputError
from ....common.simplices import outer_facets
from .body import Body, Parts
from .raw import Block
from .splitting import Splitter

SIDES = ("left", "right", "bottom", "top", "front", "back")
CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
# A cell this much smaller than its axis would lose half of its digits in the vertices' coordinates.
SMALLEST_CELL = 1e-10


@dataclass(frozen=True)
class Axis:
    """One direction of a structured mesh for `grid_mesh`: consecutive layers, whose cells may be graded.

    Parameters
    ----------
    edges : sequence of float
        The coordinates at which the layers begin and end, in m, in increasing order. Two make a single layer.
    cells : int or sequence of int
        The number of cells in each layer. One number serves all layers.
    growth : float or sequence of float, default 1
        The length of each cell over that of the one before it, in each layer. One number serves all layers.
    layers : sequence of str, optional
        A name for each layer, which makes it a region. Layers of the same name make one region. By default,
        the layers have no names.

    Raises
    ------
    InputError
        If the edges do not increase, `cells` or `growth` is not positive, or a sequence has the wrong length.

    Examples
    --------
    A skin of two equal cells, on a core whose three cells double in length:

    >>> axis = srcid.Axis([0, 0.02, 0.09], cells=[2, 3], growth=[1, 2], layers=["skin", "core"])
    >>> axis.coordinates().round(3).tolist()
    [0.0, 0.01, 0.02, 0.03, 0.05, 0.09]
    >>> sorted(srcid.grid_mesh(axis).regions)
    ['core', 'skin']
    """

    edges: Sequence[float]
    cells: int | Sequence[int]
    growth: float | Sequence[float] = 1.0
    layers: Sequence[str] | None = None

    def __post_init__(self) -> None:
        count = len(self.edges) - 1
        if count < 1 or not (np.isfinite(self.edges).all() and (np.diff(self.edges) > 0).all()):
            raise InputError(f"each of {list(self.edges)} must be below the next.")
        for key in ("cells", "growth"):
            if np.size(getattr(self, key)) not in (1, count):
                raise InputError(f"{key} needs one number{f', or one for each of the {count} layers' * (count > 1)}.")
        if self.layers is not None and (isinstance(self.layers, str) or len(self.layers) != count):
            raise InputError(f"layers needs a name for each of the {count} layer(s).")
        if not all(isinstance(cells, Integral) and int(cells) > 0 for cells in self._each(self.cells)):
            raise InputError(f"cells must be whole numbers above 0, not {self.cells}.")
        if not all(0 < growth < np.inf for growth in self._each(self.growth)):
            raise InputError(f"growth must be positive, not {self.growth}.")

    def _each(self, given: float | Sequence[float]) -> list:
        return np.broadcast_to(np.array(given, object), len(self.edges) - 1).tolist()

    @property
    def count(self) -> int:
        return sum(self._each(self.cells))

    def coordinates(self) -> np.ndarray:
        pieces = [np.array(self.edges[:1], float)]
        for start, end, cells, growth in zip(
            self.edges, self.edges[1:], self._each(self.cells), self._each(self.growth)
        ):
            ends = np.linspace(start, end, cells + 1)[1:]
            if growth != 1:
                logarithms = np.log(growth) * np.arange(cells)
                lengths = np.cumsum(np.exp(logarithms - logarithms.max()))
                ends[:-1] = start + (end - start) * lengths[:-1] / lengths[-1]
            pieces.append(ends)
        found = np.concatenate(pieces)
        if np.diff(found).min() < SMALLEST_CELL * np.ptp(found):
            raise InputError(f"the smallest cell would be only {np.diff(found).min():.2g} long. Use less growth.")
        return found


def _layers(described: Sequence[Axis], centres: np.ndarray) -> dict[str, np.ndarray]:
    """A mask of the cells in each named layer. Layers of the same name make one region."""
    regions: dict[str, np.ndarray] = {}
    for axis, along in zip(described, centres.T):
        for name, start, end in zip(axis.layers or (), axis.edges, axis.edges[1:]):
            regions[name] = regions.get(name, False) | ((start < along) & (along < end))
    return regions


def grid_body(described: Sequence[Axis]) -> Body:
    dimension = len(described)
    counts = [axis.count for axis in described]
    limits.require_size(vertices=math.prod(count + 1 for count in counts))
    axes = [axis.coordinates() for axis in described]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    index = np.arange(points.size // dimension).reshape(points.shape[:-1])
    points = points.reshape(-1, dimension)
    boxes = np.column_stack([
        index[tuple(slice(shift, shift + count) for shift, count in zip(corner, counts))].ravel()
        for corner in CORNERS[: 2**dimension]
    ])  # fmt: skip
    block = Block(("line", "quad", "hexahedron")[dimension - 1], boxes)
    cells, _ = Splitter(points, [block]).split(block)
    facets = outer_facets(cells)
    sides = {
        SIDES[2 * axis + end]: (points[facets, axis] == axes[axis][-end]).all(axis=1)
        for axis in range(dimension)
        for end in (0, 1)
    }
    named = any(axis.layers for axis in described)
    numbers = {str(number): name for number, name in enumerate(SIDES, 1)}
    return Body(
        points,
        cells,
        facets,
        Parts.of("region", len(cells), _layers(described, points[cells].mean(axis=1)) if named else {}),
        Parts.of("boundary", len(facets), sides, numbers),
    )
