"""The eigenfunctions of the Laplacian on a source's region or boundary: K φ = λ M φ, with φᵀ M φ = 1.

They generalise cosines to any mesh. Diffusion along a wall of even thickness nearly keeps them apart, and the quadratic
penalties do so exactly. On a rectangular grid they are products of the two directions' own (the fast diagonalisation
method), which costs next to nothing. Any other mesh needs a dense eigendecomposition.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from ..common.cost_model import MOST_DENSE_MODES
from .spaces import SourceSpace

SAME_LINE = 1e-7  # vertices whose coordinates differ by less than this share of the patch's size lie on one grid line


@dataclass(frozen=True)
class DenseModes:
    """The modes as the columns of `shapes`. The methods act on each row of an array with all of a source's columns."""

    eigenvalues: np.ndarray
    shapes: np.ndarray

    def analyse(self, rows: np.ndarray) -> np.ndarray:
        """The dot product of each row with each mode."""
        return rows @ self.shapes

    def synthesise(self, amounts: np.ndarray) -> np.ndarray:
        """The sum of the modes in each row of amounts. This is the transpose of `analyse`."""
        return amounts @ self.shapes.T


@dataclass(frozen=True)
class GridModes:
    """Like `DenseModes`, on a rectangular grid. `places` has each vertex's place in that grid.

    A mode is M⁻¹ times the product of two lines' modes, each multiplied by its lumped masses. The products themselves
    would not do: the triangles give the corners other masses, so a rapid product would have a mean, and the response to
    that would swamp its own.
    """

    eigenvalues: np.ndarray
    across: np.ndarray
    down: np.ndarray
    scales: np.ndarray  # which normalise the modes
    places: np.ndarray
    mass: SuperLU

    def analyse(self, rows: np.ndarray) -> np.ndarray:
        grids = self.mass.solve(rows.T).T[:, np.argsort(self.places)].reshape(len(rows), len(self.across), -1)
        return (self.across.T @ grids @ self.down).reshape(len(rows), -1) * self.scales

    def synthesise(self, amounts: np.ndarray) -> np.ndarray:
        grids = (amounts * self.scales).reshape(len(amounts), len(self.across), -1)
        return self.mass.solve((self.across @ grids @ self.down.T).reshape(len(amounts), -1)[:, self.places].T).T


Modes = DenseModes | GridModes

_found: WeakKeyDictionary[SourceSpace, Modes | None] = WeakKeyDictionary()


def modes_of(space: SourceSpace) -> Modes | None:
    """The space's modes, which are found once; None if that would cost too much."""
    if space not in _found:
        _found[space] = _on_grid(space) or _dense(space)
    return _found[space]


def _dense(space: SourceSpace) -> DenseModes | None:
    if space.width > MOST_DENSE_MODES:
        return None
    mass = space.mass_matrix.toarray()
    stiffness = space.stiffness.toarray() if space.has_gradient else 0 * mass
    eigenvalues, shapes = linalg.eigh(stiffness.T, mass.T, overwrite_a=True, overwrite_b=True, check_finite=False)
    return DenseModes(np.maximum(eigenvalues, 0.0), shapes)


def _on_grid(space: SourceSpace) -> GridModes | None:
    """The modes if the vertices fill a rectangular grid along two axes; otherwise None."""
    points = space.points[:, space.axes]
    spans = np.ptp(points, axis=0)
    points = points[:, spans > SAME_LINE * spans.max()]
    if points.shape[1] != 2 or space.dimension != 2 or space.geometry.symmetry:
        return None
    lines = [np.unique(np.round(axis / spans.max() / SAME_LINE), True, True)[1:] for axis in points.T]
    (first_across, across), (first_down, down) = lines
    places = across * len(first_down) + down
    if not len(np.unique(places)) == len(places) == len(first_across) * len(first_down):
        return None
    (x_values, x_shapes, x_cosines), (y_values, y_shapes, y_cosines) = (
        _on_line(points[first, axis]) for axis, first in enumerate((first_across, first_down))
    )
    # The lines' modes are for lumped masses. This is the triangles' own mass of each product, relative to that.
    masses = (3 + np.add.outer(x_cosines, y_cosines) + np.outer(x_cosines, y_cosines)).ravel() / 6
    thickness = space.patch.measure / np.prod(np.ptp(points, axis=0))
    eigenvalues = np.add.outer(x_values, y_values).ravel() / masses
    mass = splu(sparse.csc_array(space.mass_matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return GridModes(eigenvalues, x_shapes, y_shapes, np.sqrt(masses * thickness), places, mass)


def _on_line(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A line's eigenvalues for lumped masses, its modes times those masses, and each mode's cosine over a cell."""
    lengths = np.diff(knots)
    differences = np.diff(np.eye(len(knots)), axis=0)
    lumped = np.abs(differences).T @ lengths / 2
    eigenvalues, shapes = linalg.eigh(differences.T / lengths @ differences, np.diag(lumped))
    return np.maximum(eigenvalues, 0.0), lumped[:, None] * shapes, lengths @ (shapes[1:] * shapes[:-1])
