"""How the power of sources whose factor holds the temperature changes with the state."""

import firedrake as fd
import numpy as np

from .operators import Operators
from .schedule import expanded


class Feedback:
    """Of the sources that act on a trajectory. It is shown changes of the state, one or a column each."""

    def __init__(self, operators: Operators) -> None:
        self.equation, about = operators.equation, operators.about
        self.count, self._slopes = len(about.sources) if about else 0, {}
        for index, (placed, unknown) in enumerate(about.heating if about else ()):
            assert about is not None
            if self.equation.holds_temperature(placed.factor):
                power = self.equation.at(
                    self.equation.heating(placed, unknown, self.equation.gate), about.new, about.old
                )
                by_states = (expanded(fd.derivative(power, state)) for state in (about.new, about.old))
                self._slopes[index] = [operators.vectors(form) for form in by_states]

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def add(self, power: np.ndarray, stage: int, new: np.ndarray, old: np.ndarray) -> None:
        """This rank's part, to `power[source, step]`."""
        stages = self.equation.stages
        for index, (by_new, by_old) in self._slopes.items():
            change = by_new(stage).array_r @ new + by_old(stage).array_r @ old
            power[index, stages.step[stage]] += change / stages.substeps
