"""The derivatives of a linearised problem's readings, probes and powers by its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..forward.parameters import Direction, Parameter
from ..responses.sensitivities import Sensitivities
from .linearisation import Linearisation


@dataclass(frozen=True)
class Slopes:
    """With the sources' unknowns held. The first axis of each runs over the parameters."""

    readings: np.ndarray  # of the weighted residual
    probes: np.ndarray  # [parameter, level, probe]
    power: np.ndarray  # [parameter, source, step]


def slopes(linearisation: Linearisation, values: np.ndarray, parameters: Sequence[Parameter]) -> Slopes:
    """At these values of the unknowns, by a march for each parameter."""
    experiment, observation = linearisation.experiment, linearisation.observation
    directions = [Direction(parameter) for parameter in parameters]
    found = Sensitivities(linearisation.marched, experiment.unknowns.split(values), directions)
    levels, channel_slopes, probe_slopes = found.of(observation, experiment.probes)
    readings = [
        observation.apply(slope) + observation.slope(direction, levels)
        for direction, slope in zip(directions, channel_slopes)
    ]
    return Slopes(np.array(readings), np.array(probe_slopes), found.power())
