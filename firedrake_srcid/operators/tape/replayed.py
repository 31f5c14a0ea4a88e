"""The forward operator from a tape: pyadjoint's tangent linear and adjoint sweeps over a recording of the outputs."""

from collections.abc import Callable, Sequence

import numpy as np
from pyadjoint import Control, ReducedFunctional

from ...common.taping import TapedArray, private_tape
from ...controls.functions import SourceFunction
from ...controls.terms import SourceTerm


class TapeOperator:
    """A `ForwardOperator` that records the outputs once, on a private tape.

    A nonlinear model is recorded at its linearisation point, and a linear one with zero sources.
    """

    is_convolution = False

    def __init__(
        self, record: Callable[[Sequence[SourceFunction]], TapedArray], terms: Sequence[SourceTerm], seconds: float
    ) -> None:
        self.terms = terms
        self.seconds = seconds
        with private_tape() as tape:
            points = [
                np.zeros(term.space.shape) if term.linearisation_point is None else term.linearisation_point
                for term in terms
            ]
            sources = [SourceFunction.from_rows(term, rows) for term, rows in zip(terms, points)]
            controls = [Control(source) for source in sources]
            self.functional = ReducedFunctional(record(sources), controls, tape=tape)

    def apply(self, values: Sequence[np.ndarray]) -> np.ndarray:
        directions = [SourceFunction.from_rows(term, rows) for term, rows in zip(self.terms, values)]
        return self.functional.tlm(directions).array

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [derivative.rows for derivative in self.functional.derivative(adj_input=TapedArray(dual))]
