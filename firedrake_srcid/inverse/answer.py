"""The sources that best explain the readings, in one setting of the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linearised.linearisation import Linearisation
from ..progress import Monitor
from .estimate import Estimate
from .minimise import Choices, minimise
from .nonlinear import gauss_newton


@dataclass(frozen=True)
class Answer:
    linearisation: Linearisation
    estimate: Estimate | None  # None if no source is sought

    @property
    def values(self) -> np.ndarray:
        """Of the unknowns."""
        return self.estimate.minimum.minimiser if self.estimate else np.empty(0)

    @cached_property
    def channels(self) -> np.ndarray:
        return self.linearisation.channels(self.values)

    @cached_property
    def residual(self) -> np.ndarray:
        """The model's weighted readings less the data."""
        observation = self.linearisation.observation
        return observation.apply(self.channels) - observation.data


def find_sources(
    linearisation: Linearisation, choices: Choices, monitor: Monitor, start: np.ndarray | None = None
) -> Answer:
    """A nonlinear model's are sought from `start`, or else from their priors."""
    if not linearisation.experiment.spaces:
        return Answer(linearisation, None)
    if linearisation.experiment.nonlinear:
        estimate = gauss_newton(linearisation, choices, monitor, start)
    else:
        estimate = minimise(linearisation, choices, monitor)
    return Answer(estimate.least_squares.linearisation, estimate)
