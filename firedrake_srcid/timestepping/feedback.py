"""How the power of a source changes with the state, if the source's factor depends on the temperature.

On a stage, the power is P = ∫ factor(u) f, where f is the control. A change δU of the state changes it by ∂P/∂Uⁿ · δUⁿ
+ ∂P/∂Uⁿ⁻¹ · δUⁿ⁻¹.
"""

import firedrake as fd
import numpy as np

from ..model.coefficients.schedule import expanded
from .step_matrices import StepMatrices


class Feedback:
    """The derivatives of the power of a trajectory's sources with respect to the state.

    It is false if no source's factor depends on the temperature.
    """

    def __init__(self, matrices: StepMatrices) -> None:
        self.equation = matrices.equation
        trajectory = matrices.trajectory
        self.count = len(trajectory.sources) if trajectory else 0
        self._derivatives = {}
        for index, (bound_factor, unknown) in enumerate(trajectory.heating if trajectory else ()):
            assert trajectory is not None
            if self.equation.depends_on_temperature(bound_factor.factor):
                power = self.equation.at(
                    self.equation.source_form(bound_factor, unknown, self.equation.gate), trajectory.new, trajectory.old
                )
                by_states = (expanded(fd.derivative(power, state)) for state in (trajectory.new, trajectory.old))
                self._derivatives[index] = [matrices.vectors(form) for form in by_states]

    def __bool__(self) -> bool:
        return bool(self._derivatives)

    def add(self, power: np.ndarray, stage: int, new: np.ndarray, old: np.ndarray) -> None:
        """Add this rank's part of the change in power on a stage to `power[source, step]`.

        `new` and `old` are the changes of the state after and before the stage: one vector each, or a column for each
        of several changes.
        """
        stages = self.equation.stages
        for index, (by_new, by_old) in self._derivatives.items():
            change = by_new(stage).array_r @ new + by_old(stage).array_r @ old
            power[index, stages.step[stage]] += change / stages.substeps
