"""Tangents and adjoints taken from a tape."""

from collections.abc import Callable, Sequence

import numpy as np
from pyadjoint import Control, ReducedFunctional

from ..taping import TapedArray, private_tape
from ..unknowns.functions import SourceFunction
from ..unknowns.spaces import SourceSpace


class Replayed:
    """Records the channels once. A nonlinear model's are recorded where it is linearised."""

    def __init__(self, record: Callable[[Sequence[SourceFunction]], TapedArray], spaces: Sequence[SourceSpace]) -> None:
        self.spaces = spaces
        with private_tape() as tape:
            points = [np.zeros(space.shape) if space.about is None else space.about for space in spaces]
            sources = [SourceFunction.from_rows(space, rows) for space, rows in zip(spaces, points)]
            controls = [Control(source) for source in sources]
            self.functional = ReducedFunctional(record(sources), controls, tape=tape)

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        directions = [SourceFunction.from_rows(space, rows) for space, rows in zip(self.spaces, values)]
        return self.functional.tlm(directions).array

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [derivative.rows for derivative in self.functional.derivative(adj_input=TapedArray(dual))]
