"""Fitting the model's parameters by Gauss–Newton with Marquardt's damping (Levenberg–Marquardt).

The sought sources are found afresh for each trial of the parameters. A step is judged only by the part of the residual
that no source could explain (`projected_sensitivities.py`), and by the parameters' priors. It keeps within the bounds,
and stops short of values that make the model invalid.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.errors import InputError, SolverError
from ..common.progress import Inner, Iteration, Monitor
from ..model.coefficients.parameters import Parameter, correlation_matrix
from ..operators.problem import Problem
from ..optimisation.gauss_newton import LinearFit
from ..optimisation.minimum import Minimum, history_of
from .answer import Answer, find_sources
from .linear_solve import SolveOptions, kept_penalty
from .projected_sensitivities import ProjectedSensitivities

STAGE = "Fitting the parameters"
MOST_ITERATIONS = 60  # Gauss–Newton takes five to fifteen
MOST_TRIALS = 14  # in one iteration: enough for the damping to rise from the least until no step is left
LEAST_DAMPING = 1e-4  # the smallest damping above zero, relative to the diagonal of the normal matrix
DAMPING_FACTOR = 10.0  # the damping rises by this factor after a rejected step, and falls by it after an accepted one
NEGLIGIBLE = 0.01  # a step of at most this many standard deviations ends the fit
NOTICEABLE = 1.0  # a fit that cannot take a step of more than this many standard deviations has not converged
SHORT_OF_INVALID = 0.9  # a step that would make a value invalid goes only this share of the way to that point
BISECTIONS = 10  # that point is found by this many bisections
RETURNING = 0.5  # a step that ends within this share of its length from an earlier point is going round in a cycle
CLEAR = 3.0  # a step must exceed this many standard deviations before it says anything of a parameter's size
WORSE_FIT = 4.0  # with sought sources, a step may multiply the misfit by at most this; the weight changes with the step


@dataclass(frozen=True)
class Fitted:
    """The result of a fit: the answer at the fitted values, the sensitivities there, and the iteration's history."""

    answer: Answer
    projected: ProjectedSensitivities  # for the parameters that `uncertain` lists, at the answer
    minimum: Minimum[np.ndarray]


def uncertain(parameters: list[Parameter]) -> list[Parameter]:
    """Return the fitted parameters, followed by those that have a `std` and are not fitted."""
    return [p for p in parameters if p.fit] + [p for p in parameters if p.std and not p.fit]


def linear_fit(projected: ProjectedSensitivities, fitted: list[Parameter]) -> LinearFit:
    """Build the least-squares problem for a step of the fitted parameters, with a typical size for each of them."""
    parameter_values = projected.answer.problem.parameter_values
    data = projected.readings.data
    starts = np.array([p.value for p in fitted])
    values = np.array([parameter_values[p] for p in fitted])
    sizes = projected.sizes[: len(fitted)]
    # A start of zero says nothing of a size, so take the change that would move the readings by their own spread.
    natural = np.divide(np.linalg.norm(data - data.mean()), sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    scales = np.maximum(np.abs(values), np.where(starts != 0, np.abs(starts), natural))
    effects = projected.effects[:, : len(fitted)]
    scales = np.where(scales > 0, scales, 1.0)
    fit = LinearFit(
        effects,
        projected.projected_residual,
        projected.noise,
        projected.variance,
        _prior(fitted),
        values - starts,
        scales,
    )
    # A nonzero start can have the wrong size too. If the readings clearly call for a larger value, that is the scale.
    wanted = fit.unrestrained_step
    clear = np.abs(wanted) > CLEAR * np.sqrt(np.diag(fit.covariance))
    return replace(fit, scales=np.maximum(scales, clear * np.abs(values + wanted)))


def _prior(fitted: list[Parameter]) -> np.ndarray:
    """Return a square root of the priors' precision matrix, with a zero column for a parameter that has no `std`."""
    known = [index for index, parameter in enumerate(fitted) if parameter.std]
    variances, axes = np.linalg.eigh(correlation_matrix([fitted[index] for index in known]))
    root = np.zeros((len(known), len(fitted)))
    root[:, known] = (axes / np.sqrt(np.maximum(variances, np.finfo(float).eps))).T / [fitted[i].std for i in known]
    return root


class Fit:
    """The Levenberg–Marquardt iteration for a problem's fitted parameters.

    All that it needs to resume is in `state`: the accepted values, the damping and the relaxation.
    """

    def __init__(self, problem: Problem, options: SolveOptions, monitor: Monitor) -> None:
        self.first = problem
        self.options = options
        self.monitor = monitor
        self.uncertain = uncertain(problem.parameters)
        self.fitted = [parameter for parameter in self.uncertain if parameter.fit]
        self.lowest, self.highest = np.array([parameter.bounds for parameter in self.fitted]).T
        self.state = monitor.state("fit")
        if not self.state:
            self.state.update(values=np.array([p.value for p in self.fitted]), damping=0.0, history=[])

    def _parameter_values(self, change: np.ndarray | float) -> dict[Parameter, float]:
        return dict(zip(self.fitted, np.clip(self.state["values"] + change, self.lowest, self.highest).tolist()))

    def _answer(self, change: np.ndarray | float, start: np.ndarray | None) -> Answer:
        problem = self.first.with_parameters(self._parameter_values(change))
        answer = find_sources(problem, self.options.with_kept(self.state).provisional, Inner(self.monitor), start)
        if not np.isfinite(answer.residual @ answer.residual):
            raise InputError("the state is not finite; check the model's values.")
        return answer

    def run(self) -> Fitted:
        answer = self._answer(0.0, self.state.get("sources"))
        state = self.state
        while True:
            projected = ProjectedSensitivities(answer, self.uncertain)
            entry = [float(answer.residual @ answer.residual), float(np.linalg.norm(projected.projected_residual))]
            number = len(state["history"])
            self.monitor.report(STAGE, number)
            if self.options.observer and not answer.estimate:
                self.options.observer(Iteration(number, *entry), answer.values)
            trials = MOST_TRIALS if number < min(MOST_ITERATIONS, self.options.stopping.max_iterations) else 0
            better, converged = self._improve(projected, trials, entry)
            if better is None and answer.estimate and self.options.with_kept(state).leaves_choices(self.first.controls):
                better = self._with_chosen_penalty(answer)
            if better is None:
                history = history_of([*state["history"], entry])
                return Fitted(answer, projected, Minimum(state["values"], converged, history))
            answer = better

    def _with_chosen_penalty(self, answer: Answer) -> Answer:
        """Choose the penalty, once, when the fit has come to rest under a provisional one. The fit then goes on."""
        chosen = find_sources(answer.problem, self.options, Inner(self.monitor), answer.values)
        assert chosen.estimate
        self.state.update(kept_penalty(chosen.estimate), damping=0.0, relaxation=1.0, visited=self._visited[:0])
        return chosen

    def _improve(
        self, projected: ProjectedSensitivities, trials: int, entry: list[float]
    ) -> tuple[Answer | None, bool]:
        """Try up to `trials` steps. Return a better answer or None, and whether the fit has converged."""
        local = linear_fit(projected, self.fitted)
        damping = self.state["damping"]
        lowest = self.lowest - self.state["values"]
        highest = self.highest - self.state["values"]
        share = self._relaxation(local, local.step(lowest, highest, damping))
        for _ in range(trials):
            if local.squared_size(share * local.step(lowest, highest, 0.0), projected.white_variance) <= NEGLIGIBLE**2:
                return None, True
            change = share * local.step(lowest, highest, damping)
            try:
                trial = self._answer(change, projected.answer.values)
            except (InputError, SolverError):
                if self._keep_valid(change, lowest, highest):
                    continue
                trial = None
            if trial and _is_better(trial, projected, local, change):
                self.state["history"].append(entry)
                self.state.update(relaxation=share, visited=np.vstack([self._visited, self.state["values"]]))
                values = np.array(list(self._parameter_values(change).values()))
                self.state.update(values=values, damping=damping / DAMPING_FACTOR if damping > LEAST_DAMPING else 0.0)
                if trial.problem.nonlinear:
                    self.state["sources"] = projected.answer.values  # where the trial began, as a resumed one will
                return trial, False
            if local.squared_size(change, projected.white_variance) <= NEGLIGIBLE**2 and damping >= 1:
                break
            damping = max(DAMPING_FACTOR * damping, LEAST_DAMPING)
        left = local.squared_size(local.step(lowest, highest, 0.0), projected.variance)
        return None, left <= (NOTICEABLE if trials else NEGLIGIBLE) ** 2

    @property
    def _visited(self) -> np.ndarray:
        return self.state.get("visited", np.empty((0, len(self.fitted))))

    def _relaxation(self, local: LinearFit, step: np.ndarray) -> float:
        """The share of each step to take. It is halved whenever a step would lead back to an earlier point.

        Each iteration estimates the noise anew, and so weighs the readings differently against the priors. Every step
        can then lower its own cost while the fit goes to and fro for ever. Under-relaxation ends such a cycle.
        """
        share = self.state.get("relaxation", 1.0)
        length = local.squared_size(share * step, local.variance)
        separations = (self.state["values"] + share * step - earlier for earlier in self._visited)
        returns = any(local.squared_size(apart, local.variance) < RETURNING**2 * length for apart in separations)
        return share / 2 if returns else share

    def _keep_valid(self, change: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> bool:
        """Narrow the limits of each parameter whose change alone makes a value invalid. False if there is none."""
        narrowed = False
        for index, alone in enumerate(np.diag(change)):
            if not self._is_valid(alone):
                limits = highest if change[index] > 0 else lowest
                narrowed = True
                limits[index] = SHORT_OF_INVALID * self._valid_share(alone) * change[index]
        return narrowed

    def _valid_share(self, change: np.ndarray) -> float:
        """Find by bisection the largest share of this change that leaves the model valid."""
        share = 0.0
        for halving in range(1, BISECTIONS + 1):
            share += 0.5**halving * self._is_valid((share + 0.5**halving) * change)
        return share

    def _is_valid(self, change: np.ndarray) -> bool:
        try:
            self.first.with_parameters(self._parameter_values(change))
        except InputError:
            return False
        return True


def _is_better(trial: Answer, projected: ProjectedSensitivities, local: LinearFit, change: np.ndarray) -> bool:
    before = projected.answer.residual
    after = trial.residual
    if trial.estimate:  # only what no source can explain counts
        if after @ after > WORSE_FIT * (before @ before):
            return False
        before = projected.projected_residual
        after = projected.directions @ after
    return local.cost(float(after @ after), change) < local.cost(float(before @ before), 0 * change)
