"""The derivatives of a linearised problem's readings, probes and powers by its parameters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, SolverError
from ..forward.parameters import Direction, Parameter
from ..responses.marched import Marched
from ..responses.sensitivities import Sensitivities
from .linearisation import Linearisation


@dataclass(frozen=True)
class Slopes:
    """Sensitivities at fixed f − f*. The first axis of each runs over the parameters."""

    readings: np.ndarray  # of the weighted residual
    probes: np.ndarray  # [parameter, level, probe]
    power: np.ndarray  # [parameter, source, step]
    priors: np.ndarray  # [parameter, value of the unknowns]

    @classmethod
    def joined(cls, parts: Sequence["Slopes"]) -> "Slopes":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts))))

    def __add__(self, other: "Slopes") -> "Slopes":
        return Slopes(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    def __rmul__(self, factor: float) -> "Slopes":
        return Slopes(*(factor * array for array in vars(self).values()))

    def __sub__(self, other: "Slopes") -> "Slopes":
        return self + -1.0 * other


def slopes(linearisation: Linearisation, values: np.ndarray, parameters: Sequence[Parameter]) -> Slopes:
    """At these values of the unknowns."""
    experiment, observation = linearisation.experiment, linearisation.observation
    if not parameters:
        steps = experiment.model.time.steps
        shapes = (len(observation.data),), (steps + 1, experiment.probes.count), (len(experiment.spaces), steps)
        return Slopes(*(np.empty((0, *shape)) for shape in (*shapes, (experiment.unknowns.size,))))
    directions = [Direction(parameter) for parameter in parameters]
    found = Sensitivities(linearisation.marched, experiment.unknowns.split(values), directions)
    reduced = experiment.model.reduced if linearisation.may_convolve else None
    levels, channel_slopes, probe_slopes = found.of(observation, experiment.probes, reduced)
    readings = [
        observation.apply(slope) + observation.slope(direction, levels)
        for direction, slope in zip(directions, channel_slopes)
    ]
    priors = np.array([experiment.prior_slope(parameter) for parameter in parameters])
    total = Slopes(np.array(readings), np.array(probe_slopes), found.power(), priors)
    for index, change in enumerate(priors):  # the sources move with their priors
        if parameters[index] in experiment.in_priors:
            parts = experiment.unknowns.split(change)
            total.readings[index] += observation.apply(linearisation.cheapest.tangent(parts))
            total.power[index] += linearisation.power_change(change)
            if experiment.probes.count:
                total.probes[index] += linearisation.at_probes.tangent(parts)
    for index, parameter in enumerate(parameters):
        if parameter in experiment.model.equation.thresholds and not parameter.fit:
            with suppress(InputError, SolverError):  # the model makes no sense that far out, so the derivative stays
                secant = _secant(linearisation, values, parameter)
                for key, rows in vars(total).items():
                    rows[index] = getattr(secant, key)
    return total


def _secant(linearisation: Linearisation, values: np.ndarray, parameter: Parameter) -> Slopes:
    """The mean slope over ± one deviation of a doubtful temperature at which a value jumps.

    The jump can sweep over many cells in one time step. The readings then ripple as that temperature changes, and their
    exact derivative can be off by a factor of two from the slope of their trend.
    """
    outcomes, departure = [], values - linearisation.experiment.prior
    for shift in (parameter.std, -parameter.std):
        moved = linearisation.at({**linearisation.experiment.setting, parameter: parameter.value + shift})
        there = moved.experiment.prior + departure
        parts = moved.unknowns.split(there)
        moved = moved.under(parts)
        readings = moved.observation.apply(moved.channels(there)) - moved.observation.data
        at_probes = Marched(moved.march, moved.experiment.spaces, moved.experiment.probes).levels(parts)
        outcomes.append(Slopes(readings, at_probes, moved.unknowns.power(there), moved.experiment.prior))
    return 1 / (2 * parameter.std) * (outcomes[0] - outcomes[1])
