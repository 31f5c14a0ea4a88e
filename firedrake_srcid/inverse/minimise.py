"""From a linearisation to an estimate: settle the weight, then run the optimiser that the penalty needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linearised.least_squares import LeastSquares
from ..linearised.linearisation import Linearisation
from ..progress import Iteration, Monitor
from ..solvers import cg
from ..solvers.interior_point import Constrained, interior_point
from ..solvers.minimum import Minimum, Stopping
from .constraints import constrained, require_fit_in_memory, within_bounds
from .functional import Coordinates, record_functional, revive
from .regularisation import Regularisation, regularise
from .weight import Weight, require_valid_weight, settle_weight

Observer = Callable[[Iteration, np.ndarray], None]  # is shown each iterate, as a vector of the unknowns


@dataclass(frozen=True)
class Choices:
    """How the sources are to be found."""

    weight: float | str | Weight
    penalty: str
    time_scale: float | None
    length_scale: float | None
    stopping: Stopping
    observer: Observer | None


@dataclass(frozen=True)
class Estimate:
    """A minimum, whose minimiser is a vector of the unknowns, with the problem that it minimises."""

    least_squares: LeastSquares
    regularisation: Regularisation
    weight: Weight
    minimum: Minimum[np.ndarray]
    penalty: Callable[[np.ndarray], float]  # of f − f*
    inner: int | None = None  # the iterations of the last linearised problem, where the minimum's are Gauss–Newton's


def minimise(linearisation: Linearisation, choices: Choices, monitor: Monitor) -> Estimate:
    weight, stopping, observer, unknowns = choices.weight, choices.stopping, choices.observer, linearisation.unknowns
    regularisation = regularise(linearisation, choices.penalty, choices.time_scale, choices.length_scale)
    quadratic = regularisation.quadratic
    least_squares = LeastSquares(linearisation, quadratic, monitor)
    needs_newton = regularisation.rough or unknowns.bounded
    require_valid_weight(weight, needs_newton)
    if not needs_newton:
        settled = settle_weight(weight, least_squares, None, stopping)
        minimum = _by_conjugate_gradient(least_squares, settled.value, stopping, observer)
        return Estimate(least_squares, regularisation, settled, minimum, quadratic.value)
    require_fit_in_memory(unknowns)
    problem = constrained(least_squares, regularisation)
    settled = settle_weight(weight, least_squares, problem if regularisation.rough else None, stopping)
    minimum = _by_interior_point(least_squares, problem, settled.value, stopping, observer)
    if regularisation.rough and settled.curve is None:
        settled = replace(settled, quadratic=_like_l2(least_squares, problem, settled.value, minimum.minimiser))
    return Estimate(least_squares, regularisation, settled, minimum, lambda x: problem.penalty(unknowns.gather(x)))


def _by_conjugate_gradient(
    least_squares: LeastSquares, weight: float, stopping: Stopping, observer: Observer | None
) -> Minimum[np.ndarray]:
    functional = record_functional(least_squares, weight)
    linear_map, monitor = functional.controls[0].control.linear_map, least_squares.monitor
    revive(monitor.state(cg.STAGE), linear_map)

    def values(x: Coordinates) -> np.ndarray:
        return linear_map.to_nodal(x.array) + least_squares.experiment.prior

    found = cg.conjugate_gradient(
        functional,
        stopping.rtol,
        atol=stopping.atol,
        max_iterations=stopping.max_iterations,
        callback=(lambda iteration, x: observer(iteration, values(x))) if observer else None,
        verify=False,  # it is quadratic by construction
        progress=monitor,
    )
    return Minimum(values(found.minimiser), found.converged, found.history)


def _by_interior_point(
    least_squares: LeastSquares, problem: Constrained, weight: float, stopping: Stopping, observer: Observer | None
) -> Minimum[np.ndarray]:
    experiment, monitor = least_squares.experiment, least_squares.monitor

    def observe(iteration: Iteration, x: np.ndarray) -> None:
        if observer:
            observer(iteration, experiment.unknowns.scatter(x) + experiment.prior)

    found = interior_point(problem, weight, stopping, monitor.state("interior point"), monitor, observe)
    return replace(found, minimiser=within_bounds(experiment, problem, found.minimiser))


def _like_l2(least_squares: LeastSquares, problem: Constrained, weight: float, values: np.ndarray) -> float:
    """The weight at which the l2 penalty pulls on this answer as hard as the rough one does."""
    x = least_squares.unknowns.gather(values - least_squares.experiment.prior)
    square, length = float(x @ (least_squares.penalty.matrix() @ x)), problem.penalty(x)
    return weight * length / (2 * square) if square and length else weight
