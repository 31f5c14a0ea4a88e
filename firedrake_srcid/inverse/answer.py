"""The sources that best explain the readings, for one set of parameter values.

A linear model needs one Tikhonov solve (`linear_solve.py`). A nonlinear model needs one for each Gauss–Newton iteration
(`nonlinear.py`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.progress import Monitor
from ..operators.problem import Problem
from .estimate import TikhonovEstimate
from .linear_solve import SolveOptions, minimise
from .nonlinear import gauss_newton


@dataclass(frozen=True)
class Answer:
    """A problem with the estimate of its sources, and the model's outputs and residual under those sources."""

    problem: Problem  # if it is nonlinear, it is linearised at the sources that were found
    estimate: TikhonovEstimate | None  # None if no source is sought

    @property
    def values(self) -> np.ndarray:
        """The vector of the controls."""
        return self.estimate.minimum.minimiser if self.estimate else np.empty(0)

    @cached_property
    def outputs(self) -> list[np.ndarray]:
        """Each experiment's outputs at every time level."""
        return self.problem.outputs(self.values)

    @cached_property
    def residual(self) -> np.ndarray:
        """The model's weighted readings minus the data."""
        return self.problem.residual(self.outputs)


def find_sources(problem: Problem, options: SolveOptions, monitor: Monitor, start: np.ndarray | None = None) -> Answer:
    """Minimise the Tikhonov functional. A nonlinear model's iteration begins at `start`, or else at the priors."""
    if not problem.controls.spaces:
        return Answer(problem, None)
    if problem.nonlinear:
        return Answer(*gauss_newton(problem, options, monitor, start))
    return Answer(problem, minimise(problem.linearisation, options, monitor))
