"""One interface to the two optimisers for nonsmooth penalties and bounds: the interior-point method and ADMM.

The final solve only minimises. The search for the weight also needs the effective degrees of freedom of each trial, and
starts each trial from the last where that helps. `method_for` chooses the optimiser.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from ..common.progress import Iteration, StageState
from ..operators.least_squares.gathered import GatheredMap, cosine_solver
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation import admm, interior_point
from ..optimisation.constrained import Constrained
from ..optimisation.deflation import Deflation
from ..optimisation.minimum import Minimum, Stopping
from .degrees_of_freedom import probed_traces, probes, traces_under

Observer = Callable[[Iteration, np.ndarray], None]  # is shown each iterate


class Method(Protocol):
    """An optimiser for a `Constrained` problem, which keeps its iterates in a state that the caller gives it."""

    name: str  # the key of its saved state

    def minimise(
        self, weight: float, stopping: Stopping, state: StageState, callback: Observer | None = None
    ) -> Minimum[np.ndarray]: ...

    def traces(self, weight: float, stopping: Stopping, state: StageState) -> tuple[float, float]:
        """Return tr H and tr H² for the influence matrix H of the fit at which a run has ended."""

    def loosen(self, state: StageState) -> None:
        """Turn the state of a finished run into the start of a run for another weight."""


class InteriorPoint:
    """The primal-dual interior-point method. Its last Newton matrix gives the traces."""

    name = "primal and dual"

    def __init__(self, tikhonov: TikhonovProblem, problem: Constrained) -> None:
        self.problem = problem
        self.monitor = tikhonov.monitor
        self.gathered = cast(GatheredMap, problem.fastest)

    def minimise(
        self, weight: float, stopping: Stopping, state: StageState, callback: Observer | None = None
    ) -> Minimum[np.ndarray]:
        return interior_point.interior_point(self.problem, weight, stopping, state, self.monitor, callback)

    def traces(self, weight: float, stopping: Stopping, state: StageState) -> tuple[float, float]:
        return traces_under(self.gathered, interior_point.final_curvature(self.problem, weight, state))

    def loosen(self, state: StageState) -> None:
        state.clear()  # from near the edges of its cones it would only crawl


class ADMM:
    """The alternating direction method of multipliers. One deflated solver serves all weights."""

    name = "splitting"

    def __init__(self, tikhonov: TikhonovProblem, problem: Constrained) -> None:
        self.problem = problem
        self.monitor = tikhonov.monitor
        self.readings = tikhonov.readings
        solve = cosine_solver(admm.springs(problem), tikhonov.controls)
        self.deflation = Deflation(problem.fastest, solve, len(problem.data))

    def minimise(
        self, weight: float, stopping: Stopping, state: StageState, callback: Observer | None = None
    ) -> Minimum[np.ndarray]:
        return admm.admm(self.problem, self.deflation, weight, stopping, state, self.monitor, callback)

    def traces(self, weight: float, stopping: Stopping, state: StageState) -> tuple[float, float]:
        """Estimate the traces by a finite difference, from a solve with added noise (Ramani, Blu and Unser, 2008)."""
        problem = self.problem
        readings = self.readings
        fit = problem.fastest.forward(state["x"])
        of_residual = np.linalg.norm(fit - problem.data) / np.sqrt(readings.count * readings.density)
        size = min(readings.noise or np.inf, float(of_residual)) or 1.0

        def fitted(noise: np.ndarray) -> np.ndarray:
            noisier = replace(problem, data=problem.data + size * noise)
            start = dict(state)
            self.loosen(start)
            found = admm.admm(noisier, self.deflation, weight, stopping, start, self.monitor)
            return (problem.fastest.forward(found.minimiser) - fit) / size

        return probed_traces(fitted, probes(readings, 1), readings.count)

    def loosen(self, state: StageState) -> None:
        state["history"] = []


def method_for(tikhonov: TikhonovProblem, problem: Constrained) -> Method:
    """Choose ADMM for a large f(x,t) if all penalties are nonsmooth, and otherwise the interior-point method.

    Newton's matrix for f(x,t) is that of a mesh with one more dimension, and too costly to factorise in every step.
    """
    general = any(space.rows > 1 and space.width > 1 for space in tikhonov.controls.spaces)
    large = general and not tikhonov.linearisation.gathered.dense
    has_auxiliaries = len(problem.nonsmooth) > tikhonov.controls.gathered_size
    return (ADMM if large and problem.nonsmooth.all() and not has_auxiliaries else InteriorPoint)(tikhonov, problem)
