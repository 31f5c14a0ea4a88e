"""Newton's method for a residual in UFL, safeguarded for sudden changes and latent heats."""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ..common.errors import SolverError
from ..model.coefficients.schedule import expanded
from ..model.equation import Equation
from .linear_solvers import LinearOptions, LinearSolver, applied, solver_with_dirichlet

TOLERANCE = 1e-12  # of the largest temperature: the error that may be left
STALLED = 1e-8  # of the same: a correction this small that no longer falls is rounding
MOST_ITERATIONS = 300  # a melting front that crosses many nodes in a step frees about one in each
SLOW = 0.03  # the fall of the corrections below which old factors are kept: new ones cost some five iterations
MOST_TRIALS = 40  # along one direction
OVERSHOT = 0.5  # of the slope at the start of a line: with more at its end, the step went too far


class NewtonFailure(SolverError):
    def __init__(self, correction: np.ndarray) -> None:
        super().__init__("Newton's method did not converge.")
        self.correction = correction  # the last one, or the residual


class Newton:
    """Solves residual(unknown) = 0, with the guess's fixed values. It keeps its factors while they serve."""

    def __init__(self, equation: Equation, linear: LinearOptions, residual: ufl.Form, unknown: fd.Function) -> None:
        self.geometry = equation.geometry
        self.dirichlet = equation.dirichlet_nodes
        self.linear = linear
        self.unknown = unknown
        self.comm = self.geometry.comm
        self._assemble = self.geometry.assembler(residual)
        self._jacobian = self.geometry.matrix_assembler(expanded(fd.derivative(residual, unknown)))
        self._solver: LinearSolver | None = None

    def residual(self, values: np.ndarray) -> np.ndarray:
        self.unknown.dat.data_wo[:] = values
        residual = self._assemble()
        if self.dirichlet is not None:
            residual[self.dirichlet] = 0.0
        return residual

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.comm.allreduce(float(a @ b))

    def _largest(self, values: np.ndarray) -> float:
        return self.comm.allreduce(float(np.abs(np.nan_to_num(values, nan=np.inf)).max(initial=0.0)), MPI.MAX)

    def _correction(self, residual: np.ndarray, refresh: bool) -> np.ndarray:
        try:
            if refresh or self._solver is None:
                self._solver = None
                self._solver = solver_with_dirichlet(
                    self._jacobian(), self.dirichlet, self.geometry.dimension, self.linear
                )
            return -applied(self._solver.solve, residual, self.comm)
        except SolverError:
            raise NewtonFailure(residual) from None

    def solve(self, guess: np.ndarray, refresh: bool = False) -> np.ndarray:
        values = guess
        last = np.inf
        residual = correction = self.residual(values)
        for _ in range(MOST_ITERATIONS):
            if not np.isfinite(self._dot(residual, residual)):
                break
            fresh = refresh or self._solver is None
            correction = self._correction(residual, refresh)
            size = self._largest(correction)
            scale = self._largest(values)
            fall = size / last if np.isfinite(last) else 1.0
            if size * min(fall, 1.0) <= TOLERANCE * scale or (fresh and fall > 0.5 and size <= STALLED * scale):
                return values + correction
            share, residual = self._search(values, correction, residual, size <= STALLED * scale)
            if not share and fresh:
                break
            values = values + share * correction
            refresh = share < 1 or (np.isfinite(last) and fall > SLOW)
            last = size if share == 1 else np.inf
        raise NewtonFailure(correction)

    def _search(
        self, values: np.ndarray, direction: np.ndarray, residual: np.ndarray, tiny: bool
    ) -> tuple[float, np.ndarray]:
        """How far to go, and the residual there.

        Heat flows downhill, so the residual is nearly the gradient of a convex function. Its part along the direction
        then rises through zero, where it is best to stop. The residual's norm would stall at a latent heat.
        """
        start = self._dot(direction, residual)
        low = 0.0
        high = 1.0
        share = 1.0
        for _ in range(MOST_TRIALS):
            trial = self.residual(values + share * direction)
            slope = self._dot(direction, trial)
            if not start < 0:  # it is not like that here
                good = self._dot(trial, trial) < self._dot(residual, residual)
                too_far = True
            else:
                too_far = not slope <= -OVERSHOT * start
                good = not too_far and (share == 1 or slope >= OVERSHOT * start)
            if good or tiny:
                return share, trial
            low, high = (low, share) if too_far else (share, high)
            share = (low + high) / 2
        return low, self.residual(values + low * direction)
