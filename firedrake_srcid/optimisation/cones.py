"""The conic inequalities of the interior-point method, each with its multiplier, linearised at one iterate.

A norm |g| in the penalty is the least t with |g| ≤ t, which is a second-order cone. A bound is a cone of one dimension.
On the central path a slack times its multiplier is the barrier parameter μ. For a norm, that rounds the corner at g = 0
over a width of about μ.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .constrained import Constrained, NormSum


class Pair(NamedTuple):
    """Slacks and their multipliers, or changes of both. Each cone has one column."""

    slacks: np.ndarray
    multipliers: np.ndarray

    def moved(self, step: float, change: "Pair") -> "Pair":
        return Pair(self.slacks + step * change.slacks, self.multipliers + step * change.multipliers)


class Cones(Protocol):
    """A family of cones of one kind, with its terms in Newton's system."""

    at: Pair  # the iterate at which the cones are linearised
    weights: np.ndarray  # the factor of each cone in the objective

    def start(self, x: np.ndarray, misfit: float) -> Pair:
        """Return slacks and multipliers for this x that lie well inside the cones."""

    def go_to(self, pair: Pair) -> None: ...

    def curvature(self) -> sparse.csr_array:
        """Return the matrix that the cones add to the Hessian."""

    def bend(self, x: np.ndarray) -> np.ndarray:
        """Apply `curvature` to x, so that a constant gives exactly zero. The assembled matrix would leave rounding."""

    def aim(self, centre: float, predicted: Pair | None = None) -> np.ndarray:
        """Return the change of the slacks that makes μ equal `centre`, to second order if a step was predicted."""

    def pull(self, aim: np.ndarray | None = None) -> np.ndarray:
        """Return what the cones add to the gradient: at the iterate, or on the way to an aim."""

    def follow(self, aim: np.ndarray, direction: np.ndarray) -> Pair:
        """Return the change of the slacks and the multipliers if x changes by this direction."""

    def crowding(self, change: Pair) -> float:
        """Return the reciprocal of the longest step along this change that stays inside the cones."""


def gap(cones: Cones, pair: Pair) -> float:
    """Return the duality gap: the weighted sum of the slacks times their multipliers."""
    return float(np.sum(cones.weights * pair.slacks * pair.multipliers))


class Bounds:
    """The bounds, each as sign × (x[index] − limit) ≥ 0. Their weights follow the mesh's measure, and sum to 1."""

    def __init__(self, problem: Constrained) -> None:
        below = np.flatnonzero(np.isfinite(problem.lower))
        above = np.flatnonzero(np.isfinite(problem.upper))
        self.index = np.concatenate([below, above])
        self.size = len(problem.lower)
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([problem.lower[below], problem.upper[above]])
        self.weights = problem.measures[self.index] / problem.measures[self.index].sum()

    def start(self, x: np.ndarray, misfit: float) -> Pair:
        slacks = self.sign * (x[self.index] - self.limit)
        return Pair(slacks, misfit / slacks)

    def go_to(self, pair: Pair) -> None:
        self.at = pair

    def _scatter(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, self.weights * values, self.size)

    def curvature(self) -> sparse.csr_array:
        return sparse.diags_array(self._scatter(self.at.multipliers / self.at.slacks), format="csr")

    def bend(self, x: np.ndarray) -> np.ndarray:
        return self._scatter(self.at.multipliers / self.at.slacks * x[self.index])

    def aim(self, centre: float, predicted: Pair | None = None) -> np.ndarray:
        second_order = predicted.slacks * predicted.multipliers if predicted else 0.0
        return (centre - second_order) / self.at.multipliers - self.at.slacks

    def pull(self, aim: np.ndarray | None = None) -> np.ndarray:
        return -self._scatter(self.sign * self.at.multipliers * (1 if aim is None else 1 + aim / self.at.slacks))

    def follow(self, aim: np.ndarray, direction: np.ndarray) -> Pair:
        opening = self.sign * direction[self.index]
        return Pair(opening, (aim - opening) * self.at.multipliers / self.at.slacks)

    def crowding(self, change: Pair) -> float:
        return max(float(np.max(-moved / own)) for moved, own in zip(change, self.at))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


def _hyperbolic(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the Lorentz product a₀b₀ − a₁·b₁. That of a vector with itself is positive inside the cone."""
    return a[0] * b[0] - _dot(a[1:], b[1:])


def _mirrored(a: np.ndarray) -> np.ndarray:
    return np.vstack([a[:1], -a[1:]])


def _boosted(axis: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Apply to `a` the hyperbolic rotation that takes (1, 0) to the axis."""
    along = _dot(axis[1:], a[1:])
    return np.vstack([axis[0] * a[0] + along, a[1:] + (a[0] + along / (1 + axis[0])) * axis[1:]])


class NormCones:
    """The second-order cones |g| ≤ t of one `NormSum`, with Nesterov–Todd scaling.

    The slacks are (t, g), and the multipliers are (1, y) with |y| < 1.
    """

    def __init__(self, term: NormSum, weight: float) -> None:
        self.term = term
        self.weights = weight * term.measures

    def start(self, x: np.ndarray, misfit: float) -> Pair:
        """Return a start whose t leaves room for a jump of the source's own size anywhere."""
        vectors = self.term.vectors(x).T
        room = self.term.amplitude * abs(self.term.matrix).max() or self.term.amplitude
        slacks = np.vstack([room + np.linalg.norm(vectors, axis=0), vectors])
        return Pair(slacks, np.vstack([np.ones(vectors.shape[1]), 0 * vectors]))

    def go_to(self, pair: Pair) -> None:
        self.at = pair
        # Beside a great jump, a point lies so near its cone's boundary that rounding could put it there.
        self._squares = [np.maximum(_hyperbolic(part, part), np.finfo(float).eps * part[0] ** 2) for part in pair]
        slacks, multipliers = (part / np.sqrt(square) for part, square in zip(pair, self._squares))
        self._axis = (slacks + _mirrored(multipliers)) / np.sqrt(2 + 2 * _dot(slacks, multipliers))
        self._scale = np.sqrt(self._squares[0] / self._squares[1])
        tilt = _dot(self._axis[1:], self._axis[1:])
        unit = self._axis[1:] / np.sqrt(np.where(tilt > 0, tilt, 1.0))
        along = unit[:, None] * unit[None, :]  # |g| has hardly any curvature along g
        self._stiffness = (np.eye(len(unit))[:, :, None] - along + along / (1 + 2 * tilt)) / self._scale

    def _stiffened(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("ijk,jk->ik", self._stiffness, vectors)

    def curvature(self) -> sparse.csr_array:
        places = np.arange(len(self.weights) + 1)
        blocks = sparse.bsr_array(((self.weights * self._stiffness).transpose(2, 0, 1), places[:-1], places))
        return self.term.transposed @ blocks.tocsr() @ self.term.matrix

    def _spread(self, vectors: np.ndarray) -> np.ndarray:
        return self.term.transposed @ (self.weights * vectors).T.ravel()

    def bend(self, x: np.ndarray) -> np.ndarray:
        return self._spread(self._stiffened(self.term.vectors(x).T))

    def aim(self, centre: float, predicted: Pair | None = None) -> np.ndarray:
        aim = centre * _mirrored(self.at.multipliers) / self._squares[1] - self.at.slacks
        if predicted is None:
            return aim
        # Scaled, slacks and multipliers meet in one point. Divide the product of their changes by it, and scale back.
        a = _boosted(_mirrored(self._axis), predicted.slacks)
        b = _boosted(self._axis, predicted.multipliers)
        product = np.vstack([_dot(a, b), a[0] * b[1:] + b[0] * a[1:]])
        point = _boosted(self._axis, self.at.multipliers)
        first = _hyperbolic(point, product) / self._squares[1]
        return aim - _boosted(self._axis, np.vstack([first, (product[1:] - first * point[1:]) / point[0]]))

    def pull(self, aim: np.ndarray | None = None) -> np.ndarray:
        multipliers = self.at.multipliers[1:] + (0.0 if aim is None else self._stiffened(aim[1:]))
        return -self._spread(multipliers)

    def follow(self, aim: np.ndarray, direction: np.ndarray) -> Pair:
        vectors = self.term.vectors(direction).T
        multipliers = self._stiffened(aim[1:] - vectors)
        room = aim[0] - 2 * self._scale * self._axis[0] * _dot(self._axis[1:], multipliers)
        return Pair(np.vstack([room, vectors]), np.vstack([0 * room, multipliers]))

    def crowding(self, change: Pair) -> float:
        greatest = 0.0
        for own, moved, square in zip(self.at, change, self._squares):
            cross = _hyperbolic(own, moved)
            of_change = _hyperbolic(moved, moved)
            roots = (np.sqrt(np.maximum(cross**2 - square * of_change, 0.0)) - cross) / square
            greatest = max(greatest, float(roots.max()))
        return greatest
