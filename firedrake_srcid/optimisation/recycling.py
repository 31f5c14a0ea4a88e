"""Krylov subspace recycling, for many solves with one symmetric positive definite matrix A.

The first search directions of conjugate gradients are kept as the columns of W. Each later solve of A x = b starts from
the Galerkin solution among them, x₀ = W (WᵀAW)⁻¹ Wᵀb.
"""

from collections.abc import Callable

import numpy as np

from .linear_cg import Operator, Solved, linear_cg

MOST_DIRECTIONS = 64  # for a source in time only, the preconditioner errs in some ten directions, at the record's ends
ROOM = 10**7  # the directions may take up this many numbers, and their images as many again
DEPENDENT = 1e-8  # a combination of directions whose eigenvalue in WᵀAW is below this has lost half its digits


class Recycling:
    """A conjugate gradient solver that keeps its first directions, and starts from the best solution among them."""

    def __init__(self, matrix: Operator, precondition: Operator, size: int) -> None:
        self.matrix = matrix
        self.precondition = precondition
        self.count = 0
        self._directions, self._images = np.empty((2, min(MOST_DIRECTIONS, ROOM // size), size))
        self._inverse = np.zeros((0, 0))  # the pseudo-inverse of WᵀAW

    def solve(self, rhs: np.ndarray, enough: Callable[[np.ndarray, list[float]], bool], max_iterations: int) -> Solved:
        directions = self._directions[: self.count]
        images = self._images[: self.count]
        if len(self._inverse) < self.count:
            sizes, mixes = np.linalg.eigh(directions @ images.T)
            self._inverse = (mixes / np.where(sizes > DEPENDENT, sizes, np.inf)) @ mixes.T
        amounts = self._inverse @ (directions @ rhs)
        rest = linear_cg(self._apply, rhs - amounts @ images, enough, max_iterations, self.precondition)
        return Solved(amounts @ directions + rest.x, *rest[1:])

    def _apply(self, direction: np.ndarray) -> np.ndarray:
        image = self.matrix(direction)
        if self.count < len(self._directions) and (energy := direction @ image) > 0:
            self._directions[self.count] = direction / energy**0.5
            self._images[self.count] = image / energy**0.5
            self.count += 1
        return image
