"""The forward operator by time stepping.

The operator is one pass forwards in time. Its adjoint is one pass backwards with the transposed matrices, which is the
discrete adjoint.
"""

from collections.abc import Sequence

import numpy as np

from ..controls.terms import SourceTerm, load_terms_of
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.loads import LoadTerm
from ..timestepping.reduced import StateSolver
from ..timestepping.stepper import TimeStepper


class TimeSteppedOperator:
    """A `ForwardOperator` that works for every model."""

    is_convolution = False

    def __init__(self, stepper: TimeStepper, terms: Sequence[SourceTerm], outputs: ObservationMatrix) -> None:
        self.stepper = stepper
        self.terms = terms
        self.outputs = outputs
        self.seconds = 2 * stepper.size.pass_seconds

    def load_terms_of_change(self, changes: Sequence[np.ndarray]) -> list[LoadTerm]:
        """The loads that these changes of the sources add."""
        return [
            load_term for term, rows in zip(self.terms, changes) for load_term in term.load_operator.load_terms(rows)
        ]

    def levels(self, values: Sequence[np.ndarray], state_solver: StateSolver | None = None) -> np.ndarray:
        """The outputs at every level under these sources, with the initial state and all known loads."""
        recorder = self.outputs.recorder(self.stepper.steps + 1)
        (state_solver or self.stepper).forward(load_terms_of(self.terms, values), [recorder])
        return recorder.readings()

    def apply(self, changes: Sequence[np.ndarray]) -> np.ndarray:
        recorder = self.outputs.recorder(self.stepper.steps + 1)
        self.stepper.forward(self.load_terms_of_change(changes), [recorder], homogeneous=True)
        return recorder.readings()

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        accumulators = [term.load_operator.accumulator(term.space.rows) for term in self.terms]
        self.stepper.backward(self.outputs.local, self.outputs.spread_backwards(dual), accumulators)
        gradients = [accumulator.finish() for accumulator in accumulators]
        for term, gradient in zip(self.terms, gradients):
            gradient /= term.space.duration
        return gradients
