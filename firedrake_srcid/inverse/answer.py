"""The sources that best explain the readings, in one setting of the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linearised.linearisation import Linearisation
from ..progress import Monitor
from ..solvers.minimum import Stopping
from .minimise import Estimate, Observer, minimise
from .regularisation import regularise


@dataclass(frozen=True)
class Choices:
    """How the sources are to be found."""

    weight: float | str
    penalty: str
    time_scale: float | None
    length_scale: float | None
    stopping: Stopping
    observer: Observer | None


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


def find_sources(linearisation: Linearisation, choices: Choices, monitor: Monitor) -> Answer:
    if not linearisation.experiment.spaces:
        return Answer(linearisation, None)
    regularisation = regularise(linearisation, choices.penalty, choices.time_scale, choices.length_scale)
    estimate = minimise(linearisation, regularisation, choices.weight, choices.stopping, monitor, choices.observer)
    return Answer(linearisation, estimate)
