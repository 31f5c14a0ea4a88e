"""Lanczos quadrature: one Krylov space gives the Tikhonov misfit, penalty and traces for every weight ρ.

Lanczos on K = G G* is Golub–Kahan bidiagonalisation with only the data-space vectors kept. For a start vector b and
every ρ at once, its tridiagonal matrix T gives Gauss rules for bᵀ(K + ρ)⁻¹b and bᵀ(K + ρ)⁻²b. With the influence matrix
S = K (K + ρ)⁻¹, these give bᵀ(1 − S)b and ‖(1 − S)b‖². If b is the data, they are the least J and its misfit. If b is
noise, they are Hutchinson's estimates of tr (1 − S) and tr (1 − S)².
"""

import numpy as np

from ..common.progress import StageState
from .linear_map import LinearMap

PER_DECADE = 48  # weights in a decade: enough for the rules to take differences along the curve
DECADES_ABOVE = 5  # the grid starts this far above the scale of K, where nothing is fitted
DECADES_BELOW = 11  # it ends this far below that scale, where rounding decides
ROOM = 10**7  # a basis may take up this many numbers
VANISHED = 1e-200  # a remainder below this is set to zero before it can underflow


def weight_grid(scale: float, decades_below: int = DECADES_BELOW) -> np.ndarray:
    """Return falling weights. They are tied to a scale of the problem, so they are the same weights in any units."""
    return scale * 10.0 ** (np.arange(DECADES_ABOVE * PER_DECADE, -decades_below * PER_DECADE - 1, -1) / PER_DECADE)


class Lanczos:
    """A Lanczos run from one start vector, whose properties have an entry for each weight.

    Vectors are reorthogonalised, which saves iterations, until the basis fills its `ROOM`. All that changes lives in
    `state`, so that a run can be saved and resumed.
    """

    def __init__(
        self, linear_map: LinearMap, start: np.ndarray, state: StageState, weights: np.ndarray | None = None
    ) -> None:
        self.linear_map = linear_map
        self.state = state
        self.size = float(start @ start)
        if not state:
            vector = start / np.sqrt(self.size)
            state.update(vector=vector, previous=np.zeros_like(vector), coupling=0.0, iterations=0)
            state["basis"] = np.zeros((0, len(start)))
        self._store = np.empty((min(ROOM // len(start), len(start)), len(start)))
        self._store[: len(state["basis"])] = state["basis"]
        if weights is not None:
            state["weights"] = weights
        if not state["iterations"]:
            self.extend()

    def extend(self) -> None:
        state = self.state
        count = self.state["iterations"]
        vector = state["vector"]
        coupling = state["coupling"]
        image = self.linear_map.forward(self.linear_map.adjoint(vector)) - coupling * state["previous"]
        diagonal = float(image @ vector)
        image -= diagonal * vector
        if count < len(self._store):
            self._store[count] = vector
            basis = state["basis"] = self._store[: count + 1]
            image -= (basis @ image) @ basis
        else:
            state["basis"] = self._store[:0]
        following = float(np.linalg.norm(image))
        if "weights" not in state:
            state["weights"] = weight_grid(diagonal)
        self._eliminate(diagonal, coupling, following)
        state.update(vector=image / (following or 1.0), previous=vector, coupling=following, iterations=count + 1)

    def _eliminate(self, diagonal: float, coupling: float, following: float) -> None:
        """One more row of the LDLᵀ factorisation of T + ρ for every ρ, with its derivative in ρ.

        `first` and `second` sum the Gauss rules for (K + ρ)⁻¹ and (K + ρ)⁻². `remainder` is the squared residual of
        the solve, and `decay` the derivative of the determinant's logarithm.
        """
        state = self.state
        weights = self.state["weights"]
        if not state["iterations"]:
            ones = np.ones_like(weights)
            state.update(pivot=ones, pivot_slope=ones, remainder=ones, decay=0 * ones, first=0 * ones, second=0 * ones)
        ratio = coupling**2 / state["pivot"]
        pivot = diagonal + weights - ratio
        slope = 1 + ratio * state["pivot_slope"] / state["pivot"]
        term = state["remainder"] / pivot
        remainder = term * following**2 / pivot
        state.update(
            first=state["first"] + term,
            second=state["second"] + term * (slope / pivot + 2 * state["decay"]),
            remainder=np.where(remainder > VANISHED, remainder, 0.0),
            decay=state["decay"] + slope / pivot,
            pivot=pivot,
            pivot_slope=slope,
        )

    @property
    def iterations(self) -> int:
        return self.state["iterations"]

    @property
    def weights(self) -> np.ndarray:
        return self.state["weights"]

    @property
    def left_over(self) -> np.ndarray:
        """bᵀ(1 − S)b, with S = K (K + ρ)⁻¹."""
        return self.size * self.weights * self.state["first"]

    @property
    def residual(self) -> np.ndarray:
        """‖(1 − S)b‖²."""
        return self.size * self.weights**2 * self.state["second"]

    @property
    def ritz_freedom(self) -> np.ndarray:
        """The effective degrees of freedom, tr S, on this Krylov space alone."""
        return self.iterations - self.weights * self.state["decay"]

    @property
    def error(self) -> np.ndarray:
        """A bound on the error of `left_over`: the squared residual of the solve with K + ρ."""
        return self.size * self.state["remainder"]
