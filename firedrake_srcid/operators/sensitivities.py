"""The sensitivities of a problem's readings, probes and powers to its parameters, at fixed f − f*.

They come from each experiment's tangent linear model. Since f − f* is fixed, a parameter in a prior f* also moves the
source f. An uncertain parameter at which a coefficient jumps gets a central difference instead.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError, SolverError
from ..model.coefficients.parameters import Direction, Parameter
from .problem import Problem
from .tangent_linear import TangentLinearModel
from .time_stepped import TimeSteppedOperator


@dataclass(frozen=True)
class Sensitivities:
    """Changes of all that is reported. Each array has a row for each parameter, or for each other cause of change."""

    readings: np.ndarray  # of the weighted residual
    probes: np.ndarray
    power: np.ndarray
    priors: np.ndarray  # as a vector of the controls

    @classmethod
    def of_experiments(
        cls, problem: Problem, by_experiment: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], prior: np.ndarray
    ) -> "Sensitivities":
        """A single row, from each experiment's readings, probes as [level, probe] and power as [source, step]."""
        readings, probes, power = zip(*by_experiment)
        rows = problem.readings.join(readings), problem.join_probes(probes), problem.join_power(power), prior
        return cls(*(row[None] for row in rows))

    @classmethod
    def none(cls, problem: Problem) -> "Sensitivities":
        """Sensitivities with no rows, but with the columns of this problem."""
        probes = sum((one.solver.time.steps + 1) * one.setup.probes.count for one in problem.experiments)
        steps = sum(space.time.steps for space in problem.controls.spaces)
        return cls(
            *(np.empty((0, size)) for size in (len(problem.readings.data), probes, steps, problem.controls.size))
        )

    @classmethod
    def joined(cls, parts: Sequence["Sensitivities"]) -> "Sensitivities":
        """The rows of all these parts, in order."""
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts))))

    def __add__(self, other: "Sensitivities") -> "Sensitivities":
        return Sensitivities(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    def __rmul__(self, factor: float) -> "Sensitivities":
        return Sensitivities(*(factor * array for array in vars(self).values()))

    def __sub__(self, other: "Sensitivities") -> "Sensitivities":
        return self + -1.0 * other


def parameter_sensitivities(problem: Problem, values: np.ndarray, parameters: Sequence[Parameter]) -> Sensitivities:
    """The derivatives by each parameter, at these values of the controls."""
    rows = [Sensitivities.none(problem)]
    thresholds = {parameter for one in problem.experiments for parameter in one.solver.equation.thresholds}
    for parameter, by_experiment in zip(parameters, _by_experiment(problem, values, parameters)):
        row = Sensitivities.of_experiments(problem, by_experiment, problem.prior_derivative(parameter))
        if parameter in problem.in_priors:  # the sources move with their priors
            change = row.priors[0]
            row.readings[0] += problem.linearisation.fastest.apply(problem.controls.split(change))
            row.power[0] += problem.power_change(change)
            row.probes[0] += problem.probe_change(change)
        if parameter in thresholds and not parameter.fit:
            with suppress(InputError, SolverError):  # if the model fails that far out, keep the exact derivative
                row = _central_difference(problem, values, parameter)
        rows.append(row)
    return Sensitivities.joined(rows)


def _by_experiment(problem: Problem, values: np.ndarray, parameters: Sequence[Parameter]) -> list[tuple]:
    """For each parameter and each experiment, the derivatives of the readings, the probes and the power."""
    directions = [Direction(parameter) for parameter in parameters]
    found = []
    for experiment, own in problem.each(values) if parameters else ():
        observation = experiment.observation
        tangent = TangentLinearModel(experiment.time_stepped, own, directions)
        reduced = experiment.solver.reduced if experiment.setup.fast_methods else None
        levels, of_outputs, of_probes = tangent.of(observation, experiment.setup.probes, reduced)
        of_readings = [
            observation.apply(change) + observation.derivative(direction, levels)
            for direction, change in zip(directions, of_outputs)
        ]
        found.append(list(zip(of_readings, of_probes, tangent.power())))
    return list(zip(*found))


def _central_difference(problem: Problem, values: np.ndarray, parameter: Parameter) -> Sensitivities:
    """The central difference over ± one standard deviation, for a temperature at which a coefficient jumps.

    The jump can sweep over many cells in one time step. The readings then ripple as that temperature changes, and their
    exact derivative can be off by a factor of two from the derivative of their trend.
    """
    outcomes = []
    for shift in (parameter.std, -parameter.std):
        moved = problem.with_parameters({**problem.parameter_values, parameter: parameter.value + shift})
        moved_values = moved.prior + values - problem.prior
        moved = moved.linearised_at(moved_values)
        by_experiment = []
        for (experiment, own), levels in zip(moved.each(moved_values), moved.outputs(moved_values)):
            residual = experiment.observation.apply(levels) - experiment.observation.data
            at_probes = TimeSteppedOperator(
                experiment.solver.stepper, experiment.terms, experiment.setup.probes
            ).levels(own)
            by_experiment.append((residual, at_probes, experiment.power(own)))
        outcomes.append(Sensitivities.of_experiments(moved, by_experiment, moved.prior))
    return 1 / (2 * parameter.std) * (outcomes[0] - outcomes[1])
