"""The eigenfunctions of the Laplacian on a source's region or boundary: K φ = λ M φ, with φᵀ M φ = 1.

They generalise cosines to any mesh. Diffusion along a wall of even thickness nearly keeps them apart, and the quadratic
penalties do so exactly. On a large rectangular grid they are nearly products of the two directions' own (the fast
diagonalisation method), which costs next to nothing. Any other mesh needs a dense eigendecomposition.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from ..common.cost_model import MOST_DENSE_MODES
from .spaces import SourceSpace

FEW_VERTICES = 1500  # the exact modes of this many take under a second, and are worth that even on a grid
BLENDED = 0.3  # the loss of mass at which a grid's two forms of a mode count equally; it gave the fewest iterations
SAME_LINE = 1e-7  # vertices whose coordinates differ by less than this share of the patch's size lie on one grid line


@dataclass(frozen=True)
class DenseModes:
    """The modes as the columns of `shapes`. The methods act on each row of an array with all of a source's columns."""

    eigenvalues: np.ndarray
    shapes: np.ndarray

    @property
    def smooth(self) -> "DenseModes":
        """The form of the modes that suits the Matérn penalty. These are exact, and suit all."""
        return self

    def analyse(self, rows: np.ndarray) -> np.ndarray:
        """The dot product of each row with each mode."""
        return rows @ self.shapes

    def synthesise(self, amounts: np.ndarray) -> np.ndarray:
        """The sum of the modes in each row of amounts. This is the transpose of `analyse`."""
        return amounts @ self.shapes.T


@dataclass(frozen=True)
class GridModes:
    """Like `DenseModes`, on a rectangular grid. `places` has each vertex's place in that grid.

    The triangles make M lopsided along the edges, so the product ψ of two lines' modes is not quite a mode. If it is
    rapid it has a mean, and the response to that would swamp its own. So a mode is M⁻¹ times ψ multiplied by the lines'
    lumped masses. That has a slight kink along the edges instead, which only the Matérn penalty minds. For it, the
    `smooth` modes are ψ itself where ψ is slow, and blend into the others where it is rapid.
    """

    eigenvalues: np.ndarray
    across: np.ndarray
    down: np.ndarray
    places: np.ndarray
    lumped: np.ndarray
    mass: SuperLU
    masses: np.ndarray  # the triangles' own mass of each ψ, relative to its lumped mass
    thickness: float
    is_smooth: bool = False

    @property
    def smooth(self) -> "GridModes":
        return replace(self, is_smooth=True)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """For each mode, the factors on its two forms, which blend and normalise them."""
        plain = self.is_smooth / (1 + ((1 - self.masses) / BLENDED) ** 4)
        norms = np.sqrt(self.masses * self.thickness)
        return plain / norms, (1 - plain) * norms / self.thickness

    def analyse(self, rows: np.ndarray) -> np.ndarray:
        def products(values: np.ndarray) -> np.ndarray:
            grids = values[:, np.argsort(self.places)].reshape(len(rows), len(self.across), -1)
            return (self.across.T @ grids @ self.down).reshape(len(rows), -1)

        of_plain, of_solved = self._factors
        amounts = of_solved * products(self.thickness * self.lumped * self.mass.solve(rows.T).T)
        return amounts + of_plain * products(rows) if self.is_smooth else amounts

    def synthesise(self, amounts: np.ndarray) -> np.ndarray:
        def values(factors: np.ndarray) -> np.ndarray:
            grids = (amounts * factors).reshape(len(amounts), len(self.across), -1)
            return (self.across @ grids @ self.down.T).reshape(len(amounts), -1)[:, self.places]

        of_plain, of_solved = self._factors
        rows = self.mass.solve((self.thickness * self.lumped * values(of_solved)).T).T
        return rows + values(of_plain) if self.is_smooth else rows


Modes = DenseModes | GridModes

_found: WeakKeyDictionary[SourceSpace, Modes | None] = WeakKeyDictionary()


def modes_of(space: SourceSpace) -> Modes | None:
    """The space's modes, which are found once; None if that would cost too much."""
    if space not in _found:
        most_exact = MOST_DENSE_MODES if space.pinned.any() else FEW_VERTICES  # a grid's modes know of no pinning
        _found[space] = (space.width > most_exact and _on_grid(space)) or _dense(space)
    return _found[space]


def _dense(space: SourceSpace) -> DenseModes | None:
    if space.width > MOST_DENSE_MODES:
        return None
    mass = space.mass_matrix.toarray()
    stiffness = space.pinned_stiffness.toarray() if space.has_gradient else 0 * mass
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
    (x_values, x_shapes, x_lumped, x_cosines), (y_values, y_shapes, y_lumped, y_cosines) = (
        _on_line(points[first, axis]) for axis, first in enumerate((first_across, first_down))
    )
    masses = (3 + np.add.outer(x_cosines, y_cosines) + np.outer(x_cosines, y_cosines)).ravel() / 6
    thickness = space.patch.measure / np.prod(np.ptp(points, axis=0))
    eigenvalues = np.add.outer(x_values, y_values).ravel() / masses
    mass = splu(sparse.csc_array(space.mass_matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    lumped = x_lumped[across] * y_lumped[down]
    return GridModes(eigenvalues, x_shapes, y_shapes, places, lumped, mass, masses, thickness)


def _on_line(knots: np.ndarray) -> tuple[np.ndarray, ...]:
    """A line's eigenvalues for lumped masses, its modes, those masses, and each mode's cosine over a cell."""
    lengths = np.diff(knots)
    differences = np.diff(np.eye(len(knots)), axis=0)
    lumped = np.abs(differences).T @ lengths / 2
    eigenvalues, shapes = linalg.eigh(differences.T / lengths @ differences, np.diag(lumped))
    return np.maximum(eigenvalues, 0.0), shapes, lumped, lengths @ (shapes[1:] * shapes[:-1])
