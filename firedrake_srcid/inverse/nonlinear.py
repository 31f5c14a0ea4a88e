"""Gauss–Newton for the sources of a nonlinear model.

Each iteration linearises the model along the states under the present sources, and solves that Tikhonov problem as any
linear one, including the choice of the weight. A backtracking line search with Armijo's condition then moves towards
its minimiser. The promised fall is the decrease of J that the linearised problem predicts for the full step. Near the
end the weight is kept fixed, and a penalty of "auto", or its scales, are chosen only then.
"""

import gc
from dataclasses import replace

import numpy as np

from ..common.errors import InputError, SolverError
from ..common.progress import Inner, Iteration, Monitor
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..operators.problem import Problem
from ..optimisation.minimum import Minimum, history_of
from .estimate import TikhonovEstimate
from .linear_solve import SolveOptions, kept_penalty, minimise

STAGE = "Linearising"
MOST_ITERATIONS = 50
MOST_HALVINGS = 12
ENOUGH = 0.1  # Armijo's constant: a step must achieve this share of its promised fall
SETTLING = 0.02  # the weight is kept once the promised fall is below this share of J, as its rule could oscillate
LAST_CHOICE = 15  # the iteration after which the weight is kept anyway
# A harmless fall that cannot be achieved, or that has stalled, is lost in the penalty's nonsmoothness or in the
# tolerance of the linearised solves.
HARMLESS = 1e-4  # a promised fall below this share of J is far less than what the noise causes
STALLED = 0.7  # a harmless fall has stalled if its square root is above this share of the last iteration's
ROUNDING = 1e-22  # J cannot be told from zero below this share of the data's squared norm


def gauss_newton(
    first: Problem, options: SolveOptions, monitor: Monitor, start: np.ndarray | None
) -> tuple[Problem, TikhonovEstimate]:
    """Return the problem linearised at the estimate, and the estimate. A run resumes from the monitor's state."""
    state = monitor.state("gauss newton")
    controls = first.controls
    if not state:
        state.update(values=controls.clip(first.prior if start is None else start), history=[])
    problem = first.linearised_at(state["values"])
    floor = ROUNDING * np.sum(first.readings.data**2)
    while True:
        values = state["values"]
        number = len(state["history"])
        monitor.report(STAGE, number)
        provisional = options.leaves_choices(controls) and "ready" not in state
        inner = replace(options.provisional if provisional else options.with_kept(state), observer=None)
        estimate = minimise(problem.linearisation, inner, Inner(monitor))
        target = estimate.minimum.minimiser
        present = _objective(estimate, problem, values)
        promised = present - _objective(estimate, problem, target)
        entry = [present, max(promised, 0.0) ** 0.5]
        if options.observer:
            options.observer(Iteration(number, *entry), values)
        harmless = promised <= HARMLESS * present + floor
        stalled = harmless and number > 0 and entry[1] > STALLED * state["history"][-1][1]
        converged = stalled or promised <= options.stopping.rtol * present + floor
        accepted = None
        if converged or number < min(MOST_ITERATIONS, options.stopping.max_iterations):
            accepted = _step(problem, estimate, values, present + floor, 0.0 if harmless else promised)
        history = [*state["history"], entry]
        if accepted:
            problem, values = accepted
        if (converged or not accepted) and not provisional:
            done = estimate.minimum.converged and harmless
            tikhonov = TikhonovProblem(problem.linearisation, estimate.regularisation.quadratic, monitor)
            minimum = Minimum(values, bool(done), history_of(history))
            return problem, replace(estimate, tikhonov=tikhonov, minimum=minimum, inner=estimate.minimum.iterations)
        state.update(values=values, history=history)
        settled = promised <= SETTLING * present or number >= LAST_CHOICE
        if provisional:
            state.update({"ready": True} if settled or converged or not accepted else {})
        elif settled or inner.leaves_choices(controls):
            state.update(kept_penalty(estimate) | (estimate.weight.as_state() if estimate.weight.curve else {}))
        del estimate
        gc.collect()  # the last linearisation's factors are in cycles of references


def _objective(estimate: TikhonovEstimate, problem: Problem, values: np.ndarray) -> float:
    residual = problem.residual(problem.outputs(values))
    return float(residual @ residual) + estimate.weight.value * estimate.penalty(values - problem.prior)


def _step(
    problem: Problem, estimate: TikhonovEstimate, values: np.ndarray, present: float, promised: float
) -> tuple[Problem, np.ndarray] | None:
    """Halve the step towards the linearised problem's minimiser until the model is valid and J falls enough.

    Return the problem linearised at the new values, and those values; or None if no step is accepted.
    """
    target = estimate.minimum.minimiser
    failure = None
    downhill = None
    for halvings in range(MOST_HALVINGS if promised else 1):
        share = 0.5**halvings
        trial_values = values + share * (target - values) if halvings else target
        trial = problem.linearised_at(trial_values)
        try:
            objective = _objective(estimate, trial, trial_values)
        except (InputError, SolverError) as error:
            failure = error
            continue
        if objective <= present - ENOUGH * share * promised:
            return trial, trial_values
        if promised and not halvings and objective < (1 - HARMLESS) * present:
            downhill = trial, trial_values
        failure = None
    if downhill:  # the step was too short and not too long, as from a body at rest under free convection
        return downhill
    if failure and promised:
        raise failure  # the readings call for a source under which the model fails
    return None
