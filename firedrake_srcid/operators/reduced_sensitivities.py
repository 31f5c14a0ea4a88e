"""The derivatives of the outputs by a model's variables, from a reduced model instead of time stepping.

The tangent linear equation has as many load vectors as the low-rank state has spatial shapes. So it is projected on the
modes that the outputs see, and not on the modes that those loads excite.
"""

from collections.abc import Sequence

import numpy as np

from ..model.coefficients.parameters import Direction
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.krylov import ModalSpace
from ..timestepping.linear_solvers import applied
from ..timestepping.loads import Expansion, LoadTerm
from ..timestepping.low_rank import LowRankField, at_levels, joined, read
from ..timestepping.reduced import as_field, lifted_loads, lifting, separable_loads
from ..timestepping.stepper import TimeStepper
from .impulse_responses import seen_modes


class _Loads:
    """The loads of the tangent linear equation for one direction.

    `matrices` are the derivatives of the step's matrices, which act on the new and the old `state`. `given` are the
    loads that do not depend on the state, and `lifted` is the lifting of the Dirichlet values' derivative.
    """

    def __init__(
        self,
        stepper: TimeStepper,
        state: LowRankField,
        matrices: Sequence[Expansion],
        given: LowRankField,
        lifted: LowRankField,
    ) -> None:
        self.comm = stepper.equation.geometry.comm
        self.state = state
        self.lifted = lifted
        self.given = joined(given, lifted_loads(stepper, lifted))
        self.matrices = list(zip(matrices, (state.amounts[1:], state.amounts[:-1])))

    def drives(self, modes: ModalSpace) -> np.ndarray:
        """Each mode's share of the load on each stage, as [stage, mode]."""

        def shares(shapes: np.ndarray) -> np.ndarray:
            return self.comm.allreduce(shapes @ modes.basis.T) @ modes.mixes.T

        drives = self.given.amounts @ shares(self.given.shapes)
        for expansion, amounts in self.matrices:
            for weights, matrix in expansion.terms:
                images = np.array([applied(matrix.mult, shape, self.comm) for shape in self.state.shapes])
                drives += weights[:, None] * (amounts @ shares(images))
        return drives


def reduced_sensitivities(
    stepper: TimeStepper,
    state: LowRankField,
    directions: Sequence[Direction],
    load_terms: Sequence[Sequence[LoadTerm]],
    sets: Sequence[ObservationMatrix],
) -> list[list[np.ndarray]] | None:
    """The derivatives as [level, output], for each set of outputs and each direction.

    `load_terms` has, for each direction, the load terms that do not depend on the state. The result is None if a load
    or a matrix is not separable in space and time, or if the modes cannot be found.
    """
    of_directions = []
    for direction, own in zip(directions, load_terms):
        loads = separable_loads(own)
        matrices = stepper.matrices.matrix_derivatives(direction)
        if loads is None or any(expansion.remainder for expansion in matrices):
            return None
        lifted = lifting(stepper, stepper.conditions.derivative(direction))
        of_directions.append(_Loads(stepper, state, matrices, as_field(stepper, loads), lifted))
    sensitivities = [[read(stepper, one.lifted, outputs) for one in of_directions] for outputs in sets]
    for outputs, by_direction in zip(sets, sensitivities):
        done = 0
        for found in seen_modes(stepper, outputs):
            if found is None:
                return None
            modes, readings = found
            for one, derivative in zip(of_directions, by_direction):
                amplitudes = at_levels(stepper, modes.respond(stepper, one.drives(modes)))
                derivative[:, done : done + len(readings)] += amplitudes @ readings.T
            done += len(readings)
    return sensitivities
