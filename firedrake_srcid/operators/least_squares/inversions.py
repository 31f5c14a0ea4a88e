"""The linear problem that an estimate solves, exactly or nearly, posed for other readings and priors than its own.

It is min ‖G x − readings‖² + ‖x − centre‖²_P. For a quadratic penalty, P = ρR, where ρ is the regularisation parameter,
which users call the weight. Solving it for random readings and centres gives samples of the error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ...optimisation.constrained import Curvature
from ...optimisation.deflation import Deflation
from ...optimisation.linear_cg import Solved, energy_left, linear_cg, solve_normal
from ...optimisation.recycling import Recycling
from .gathered import GatheredMap
from .tikhonov import TikhonovProblem

if TYPE_CHECKING:
    from .spectral import SpectralInverse

Draw = Callable[[np.random.Generator], np.ndarray]
UNLIMITED = 10**6  # iterations


class Inversion(ABC):
    """Minimises ‖G x − readings‖² + ‖x − centre‖²_P, with the Hessian H = GᵀG + P. Tolerances are in H's norm."""

    def __init__(self, tikhonov: TikhonovProblem) -> None:
        self.nodal = tikhonov.fastest
        self.controls = tikhonov.controls
        self.seconds = self.nodal.seconds  # the modelled cost of one iteration of a solve

    @abstractmethod
    def solve(
        self, readings: np.ndarray | None, centre: np.ndarray | None, tolerance: float, most_iterations: int
    ) -> Solved:
        """The minimiser for these readings and this centre. None stands for zero."""

    @abstractmethod
    def solve_hessian(self, rhs: np.ndarray, tolerance: float, most_iterations: int) -> Solved:
        """The solution of H x = rhs."""

    @abstractmethod
    def sample(
        self, noise: Draw, deviation: float, random: np.random.Generator, tolerance: float, most_iterations: int
    ) -> tuple[Solved, np.ndarray | None]:
        """The solution for random noise as the readings, and a random centre with the covariance deviation² P⁻¹.

        The centre is returned too, or None if it was never formed.
        """

    @abstractmethod
    def penalty(self, x: np.ndarray) -> float:
        """The penalty xᵀPx."""

    @property
    @abstractmethod
    def root(self) -> sparse.csr_array:
        """A matrix Q with QᵀQ = P, which acts on gathered vectors."""


class QuadraticInversion(Inversion):
    """The inversion for Tikhonov regularisation: P = ρR, with R the matrix of a quadratic penalty."""

    def __init__(self, tikhonov: TikhonovProblem, weight: float) -> None:
        super().__init__(tikhonov)
        self.weight = weight
        precondition = tikhonov.preconditioner(weight)
        nodal = self.nodal
        self._hessian = hessian = tikhonov.hessian(weight)
        self._precondition = precondition
        self._recycling = None
        if precondition is None:
            self.seconds = nodal.smallest.seconds
        elif self.controls.histories:  # a field's directions are too large to keep
            self._recycling = Recycling(hessian, precondition, nodal.size)

    def solve(
        self, readings: np.ndarray | None, centre: np.ndarray | None, tolerance: float, most_iterations: int
    ) -> Solved:
        nodal = self.nodal
        penalty = self.nodal.penalty
        weight = self.weight
        residual_tolerance = np.sqrt(weight) * tolerance  # the residual in R⁻¹'s norm bounds the error in H's
        centre = np.zeros(nodal.size) if centre is None else centre

        def enough(residual: np.ndarray, _: list[float]) -> bool:
            return self.controls.dot(residual, penalty.solve(residual)) <= residual_tolerance**2

        if self._precondition:
            rhs = weight * penalty.apply(centre) + (0.0 if readings is None else nodal.transpose(readings))
            if self._recycling:
                return self._recycling.solve(rhs, enough, most_iterations)
            dot = self.controls.dot
            return linear_cg(self._hessian, rhs, enough, most_iterations, self._precondition, dot, tolerance**2)
        smallest = nodal.smallest
        seen = smallest.from_nodal(centre) if self.controls.comm.allreduce(int(centre.any())) else 0.0
        rhs = weight * seen + (np.zeros(smallest.size) if readings is None else smallest.adjoint(readings))
        solved = solve_normal(smallest, weight, rhs, residual_tolerance, most_iterations)
        return Solved(centre + smallest.to_nodal(solved.x - seen), *solved[1:])

    def solve_hessian(self, rhs: np.ndarray, tolerance: float, most_iterations: int) -> Solved:
        return self.solve(None, self.nodal.penalty.solve(rhs) / self.weight, tolerance, most_iterations)

    def sample(
        self, noise: Draw, deviation: float, random: np.random.Generator, tolerance: float, most_iterations: int
    ) -> tuple[Solved, np.ndarray | None]:
        centre = self.nodal.penalty.draw(random) * deviation / np.sqrt(self.weight)
        return self.solve(noise(random), centre, tolerance, most_iterations), centre

    def penalty(self, x: np.ndarray) -> float:
        return self.weight * self.nodal.penalty.value(x)

    @property
    def root(self) -> sparse.csr_array:
        return np.sqrt(self.weight) * self.nodal.penalty.root()


class SpectralInversion(QuadraticInversion):
    """The inversion for a film, with the spectral preconditioner (`spectral.py`) in place of H⁻¹.

    That takes the camera to see the source evenly in space and in time. Samples then need no time stepping.
    """

    def __init__(self, tikhonov: TikhonovProblem, weight: float, inverse: "SpectralInverse") -> None:
        super().__init__(tikhonov, weight)
        self.inverse = inverse

    def solve(
        self, readings: np.ndarray | None, centre: np.ndarray | None, tolerance: float, most_iterations: int
    ) -> Solved:
        rhs = np.zeros(self.nodal.size) if readings is None else self.nodal.transpose(readings)
        if centre is None:
            return Solved(self.inverse(rhs), 1, True, 0 * rhs)
        x = self.inverse(rhs + self.weight * self.nodal.penalty.apply(centre))
        return Solved(self.inverse.with_prior_where_unseen(x, centre), 1, True, 0 * rhs)

    def sample(
        self, noise: Draw, deviation: float, random: np.random.Generator, tolerance: float, most_iterations: int
    ) -> tuple[Solved, np.ndarray | None]:
        centre = self.nodal.penalty.draw(random) * deviation / np.sqrt(self.weight)
        x = self.inverse.with_prior_where_unseen(deviation * self.inverse.draw(random), centre)
        return Solved(x, 0, True, 0 * x), centre


class SparseInversion(Inversion):
    """The inversion for P = QᵀQ with a given sparse root Q. It solves on gathered vectors.

    If the map has auxiliary unknowns, Q acts on those too, and the penalty of x is the least over them.
    """

    def __init__(self, tikhonov: TikhonovProblem, gathered: GatheredMap, root: sparse.csr_array) -> None:
        super().__init__(tikhonov)
        self.gathered = gathered
        self._root = root
        self._transposed = root.T.tocsr()
        matrix = sparse.csr_array(self._transposed @ root)
        self._curvature = Curvature(lambda x: self._transposed @ (root @ x), matrix, np.zeros(root.shape[1]))
        self._completed = gathered.completion(matrix)

    @cached_property
    def _solver(self) -> Recycling:
        precondition = self.gathered.preconditioner(self._curvature)
        if not (self.gathered.dense or any(space.uniform for space in self.controls.spaces)):
            precondition = Deflation(self.gathered, precondition, len(self.gathered.readings.data)).inverse(1.0)
        return Recycling(self.gathered.shifted(self._curvature), precondition, self.gathered.size)

    def _solve(self, readings: np.ndarray | None, pull: np.ndarray, tolerance: float, most_iterations: int) -> Solved:
        """Solve H x = Gᵀ readings + pull, where `pull` is P times the centre."""
        solved = self._solver.solve(
            pull + (0.0 if readings is None else self.gathered.transpose(readings)),
            lambda _, gains: energy_left(gains, self.gathered.window) <= tolerance**2,
            most_iterations,
        )
        return Solved(self.controls.scatter(solved.x[: self.controls.gathered_size]), *solved[1:])

    def solve(
        self, readings: np.ndarray | None, centre: np.ndarray | None, tolerance: float, most_iterations: int
    ) -> Solved:
        pull = np.zeros(self.gathered.size)
        if centre is not None:
            pull = self._curvature.apply(self._completed(self.controls.gather(centre)))
        return self._solve(readings, pull, tolerance, most_iterations)

    def solve_hessian(self, rhs: np.ndarray, tolerance: float, most_iterations: int) -> Solved:
        return self._solve(None, self.gathered.padded(self.controls.gather(rhs)), tolerance, most_iterations)

    def sample(
        self, noise: Draw, deviation: float, random: np.random.Generator, tolerance: float, most_iterations: int
    ) -> tuple[Solved, np.ndarray | None]:
        pull = deviation * (self._transposed @ random.standard_normal(self._root.shape[0]))
        return self._solve(noise(random), pull, tolerance, most_iterations), None

    def penalty(self, x: np.ndarray) -> float:
        return float(np.sum((self._root @ self._completed(self.controls.gather(x))) ** 2))

    @property
    def root(self) -> sparse.csr_array:
        size = self.controls.gathered_size
        return (
            self._root if size == self.gathered.size else sparse.csr_array(self._root @ self._completed(np.eye(size)))
        )
