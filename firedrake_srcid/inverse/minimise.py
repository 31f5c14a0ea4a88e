"""Choosing the weight and the optimiser, and running them."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np

from ..errors import InputError, require_choice
from ..progress import Iteration, Monitor
from ..solvers.conjugate_gradient import Stopping, conjugate_gradient
from ..solvers.interior_point import interior_point
from ..solvers.linear_map import inner
from ..solvers.matching import match_misfit
from ..solvers.rules import NEED_TRACES, RULES, Context, Tradeoff
from ..solvers.search import Choice, choose_weight
from ..unknowns.functions import SourceFunction
from .regularisation import Regularisation
from .solution import Solution
from .whole import WholeSystem

PROBES = 2


def minimise(
    regularisation: Regularisation,
    weight: float | str,
    stopping: Stopping,
    monitor: Monitor,
    callback: Callable[[Iteration, dict[str, SourceFunction]], None] | None = None,
) -> Solution:
    setup, marches = regularisation.setup, regularisation.setup.march.count
    if isinstance(weight, str):
        require_choice(weight, RULES, "rule for the weight")
    elif not (isinstance(weight, Real) and 0 <= weight < np.inf):
        raise InputError(f"the weight must be a rule's name or a number that is not negative, not {weight!r}.")
    elif weight == 0 and (regularisation.rough or regularisation.bounded):
        raise InputError("tv, l1 and bounds need a weight above 0.")
    if not (stopping.rtol >= 0 and stopping.atol >= 0 and stopping.max_iterations >= 0):
        raise InputError("rtol, atol and max_iterations must not be negative.")

    def observe(lift: Callable[[np.ndarray], np.ndarray]) -> Callable[[Iteration, np.ndarray], None]:
        return lambda iteration, x: callback(iteration, setup.named(lift(x) + setup.prior)) if callback else None

    choice = _choose(regularisation, weight, stopping, monitor) if isinstance(weight, str) else None
    number = choice.weight if choice else 1.0 if isinstance(weight, str) else float(weight)
    whole = WholeSystem(regularisation.routed, regularisation.fast, monitor)
    curve: Tradeoff | None = choice.curve if choice else None
    quadratic_weight = number
    if regularisation.rough or regularisation.bounded:
        problem = regularisation.constrained(whole)

        if regularisation.rough and choice:
            loose = replace(stopping, rtol=max(stopping.rtol, 1e-4))
            number, curve = match_misfit(
                problem,
                choice,
                setup.observation.count,
                lambda trial, name: interior_point(
                    problem, trial, loose, monitor.state(name), monitor, lambda *_: None
                ),
            )
        state = monitor.state("interior point")
        found = interior_point(problem, number, stopping, state, monitor, observe(setup.unknowns.scatter))
        if regularisation.rough and not choice:
            square = float(found.x @ (regularisation.quadratic.matrix() @ found.x))
            quadratic_weight = number * (problem.penalty(found.x) / (2 * square) if square else 1.0) or number
        values = _within_bounds(regularisation, found.x, problem.lower, problem.upper)
    else:
        # The paper starts from f = 0. Only with no prior does that lie in the span of the shapes that are seen.
        priorless = not setup.unknowns.comm.allreduce(int(setup.prior.any()))
        system = regularisation.routed.compact if priorless else regularisation.routed
        start = np.zeros(system.size) if priorless else -setup.prior
        found = conjugate_gradient(system, setup.data, number, start, stopping, monitor, observe(system.lift))
        values = system.lift(found.x) + setup.prior
    return Solution(
        regularisation,
        whole,
        values,
        found,
        monitor,
        weight=number,
        quadratic_weight=quadratic_weight,
        rule=weight if isinstance(weight, str) else None,
        curve=curve,
        cut_short=bool(choice and choice.cut_short),
        marches=setup.march.count - marches,
    )


def _within_bounds(regularisation: Regularisation, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """f = f* + x, without the rounding that could take it past a bound or just off one."""
    unknowns, (least, most) = regularisation.setup.unknowns, regularisation.bounds
    values = np.clip(x + unknowns.gather(regularisation.setup.prior), least, most)
    return unknowns.scatter(np.where(x <= lower, least, np.where(x >= upper, most, values)))


def _choose(regularisation: Regularisation, rule: str, stopping: Stopping, monitor: Monitor) -> Choice | None:
    """None if the prior already explains all that the sources could, so that every weight is as good."""
    setup, observation, system = (
        regularisation.setup,
        regularisation.setup.observation,
        regularisation.fast.compact,
    )
    if rule == "discrepancy" and observation.noise is None:
        raise InputError("the discrepancy principle needs the noise, and the readings are too few to estimate it.")
    descent = system.adjoint(setup.data)
    if not inner(system, descent, descent):
        return None
    variance = None if observation.noise is None else observation.noise**2 * observation.density
    floor = variance if variance and observation.noise_given else observation.rounding**2 * observation.density
    random = np.random.default_rng(1)
    probes = [observation.unit_noise(random) for _ in range(PROBES if rule in NEED_TRACES else 0)]
    context = Context(
        observation.count, variance, floor, regularisation.quadratic.plain, all(s.uniform for s in setup.spaces)
    )
    return choose_weight(rule, system, setup.data, context, probes, stopping.max_iterations, monitor)
