"""How the power of sources whose factor holds the temperature changes with the state."""

import firedrake as fd
import numpy as np

from ..model.coefficients.schedule import expanded
from .step_matrices import StepMatrices


class Feedback:
    """Of the sources that act on a trajectory. It is shown changes of the state, one or a column each."""

    def __init__(self, matrices: StepMatrices) -> None:
        self.equation = matrices.equation
        trajectory = matrices.trajectory
        self.count = len(trajectory.sources) if trajectory else 0
        self._slopes = {}
        for index, (bound_factor, unknown) in enumerate(trajectory.heating if trajectory else ()):
            assert trajectory is not None
            if self.equation.depends_on_temperature(bound_factor.factor):
                power = self.equation.at(
                    self.equation.source_form(bound_factor, unknown, self.equation.gate), trajectory.new, trajectory.old
                )
                by_states = (expanded(fd.derivative(power, state)) for state in (trajectory.new, trajectory.old))
                self._slopes[index] = [matrices.vectors(form) for form in by_states]

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def add(self, power: np.ndarray, stage: int, new: np.ndarray, old: np.ndarray) -> None:
        """This rank's part, to `power[source, step]`."""
        stages = self.equation.stages
        for index, (by_new, by_old) in self._slopes.items():
            change = by_new(stage).array_r @ new + by_old(stage).array_r @ old
            power[index, stages.step[stage]] += change / stages.substeps
