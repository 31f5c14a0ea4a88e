"""Newton's method for a residual in UFL, safeguarded for sudden changes and latent heats.

The Jacobian's factors are reused for as long as the corrections shrink quickly (the chord, or modified Newton, method).
A line search by bisection shortens a correction that overshoots.
"""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from ..common.errors import SolverError
from ..model.coefficients.schedule import expanded
from ..model.equation import Equation
from .linear_solvers import LinearOptions, LinearSolver, applied, solver_with_dirichlet

TOLERANCE = 1e-12  # the error that may be left, relative to the largest temperature
STALLED = 1e-8  # a correction of this relative size that has stopped shrinking is rounding error
MOST_ITERATIONS = 300  # a melting front that crosses many nodes in a step advances by about one in each iteration
SLOW = 0.03  # old factors are kept while successive corrections have a smaller ratio: new ones cost some 5 iterations
MOST_TRIALS = 40  # in one line search
OVERSHOT = 0.5  # a step went too far if the slope at its end exceeds this share of the slope's size at its start


class NewtonFailure(SolverError):
    def __init__(self, correction: np.ndarray) -> None:
        super().__init__("Newton's method did not converge.")
        self.correction = correction  # the last correction, or the residual if there is none


class Newton:
    """Solves residual(unknown) = 0, keeping the Dirichlet values of the first guess.

    The factorised Jacobian is kept between iterations and between solves, until the convergence becomes slow.
    """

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
        """Search along the direction, and return the step length and the residual there.

        Heat flows from hot to cold, so the residual is nearly the gradient of a convex function. Its component along
        the direction is that function's slope, which rises through zero where it is best to stop. A search on the
        residual's norm would stall at a latent heat.
        """
        start = self._dot(direction, residual)
        low = 0.0
        high = 1.0
        share = 1.0
        for _ in range(MOST_TRIALS):
            trial = self.residual(values + share * direction)
            slope = self._dot(direction, trial)
            if not start < 0:  # not a descent direction, so fall back on the residual's norm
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
