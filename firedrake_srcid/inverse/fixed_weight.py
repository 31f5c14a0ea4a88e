"""Minimises the Tikhonov functional at a given regularisation parameter ρ (the weight).

A quadratic penalty without bounds goes to conjugate gradients, on the `ReducedFunctional` of `functional.py`. Bounds
and nonsmooth penalties go to the interior-point method or to ADMM (`nonsmooth_methods.py`).
"""

from dataclasses import replace

import numpy as np

from ..common.progress import Iteration
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.cg import conjugate_gradient
from ..optimisation.minimum import Minimum, Stopping
from .constraints import constrained, within_bounds
from .functional import Coordinates, record_functional, revive
from .nonsmooth_methods import Observer, method_for
from .regularisation import Regularisation


def optimise(
    tikhonov: TikhonovProblem,
    regularisation: Regularisation,
    weight: float,
    stopping: Stopping,
    observer: Observer | None = None,
) -> Minimum[np.ndarray]:
    """Minimise J at this weight. The minimiser is f itself, not f − f*, as a vector of the controls."""
    if not regularisation.constrained:
        return _by_conjugate_gradient(tikhonov, weight, stopping, observer)
    linearisation = tikhonov.linearisation
    monitor = tikhonov.monitor

    def observe(iteration: Iteration, x: np.ndarray) -> None:
        if observer:
            observer(
                iteration,
                linearisation.controls.scatter(x[: linearisation.controls.gathered_size]) + linearisation.prior,
            )

    problem = constrained(tikhonov.linearisation, regularisation)
    method = method_for(tikhonov, problem)
    found = method.minimise(weight, stopping, monitor.state(method.name), observe)
    return replace(found, minimiser=within_bounds(linearisation, problem, found.minimiser))


def _by_conjugate_gradient(
    tikhonov: TikhonovProblem, weight: float, stopping: Stopping, observer: Observer | None
) -> Minimum[np.ndarray]:
    functional = record_functional(tikhonov, weight)
    linear_map = functional.controls[0].control.linear_map
    monitor = tikhonov.monitor
    revive(monitor, linear_map)

    def values(x: Coordinates) -> np.ndarray:
        return linear_map.to_nodal(x.array) + tikhonov.prior

    found = conjugate_gradient(
        functional,
        stopping.rtol,
        atol=stopping.atol,
        max_iterations=stopping.max_iterations,
        callback=(lambda iteration, x: observer(iteration, values(x))) if observer else None,
        verify=False,  # it is quadratic by construction
        progress=monitor,
    )
    return Minimum(values(found.minimiser), found.converged, found.history)
