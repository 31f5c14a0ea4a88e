"""Tangents and adjoints taken from a tape."""

from collections.abc import Callable, Sequence

import numpy as np
from pyadjoint import Control, ReducedFunctional

from ..taping import TapedArray, private_tape
from ..unknowns.functions import SourceFunction
from ..unknowns.spaces import SourceSpace


class Replayed:
    """Records the channels once. The map is affine, so the point of recording does not matter."""

    def __init__(self, record: Callable[[Sequence[SourceFunction]], TapedArray], spaces: Sequence[SourceSpace]) -> None:
        self.spaces = spaces
        with private_tape() as tape:
            sources = [SourceFunction._of(space, np.zeros(space.shape)) for space in spaces]
            controls = [Control(source) for source in sources]
            self.functional = ReducedFunctional(record(sources), controls, tape=tape)

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self.functional.tlm([SourceFunction._of(s, rows) for s, rows in zip(self.spaces, values)]).array

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [derivative._rows for derivative in self.functional.derivative(adj_input=TapedArray(dual))]
