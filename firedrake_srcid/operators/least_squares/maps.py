"""G as the solvers see it: from x = f − f* to the weighted readings, with x in the penalty's inner product.

If R is the penalty's matrix, the adjoint in that inner product is G* = R⁻¹Gᵀ. The normal equations of Tikhonov
regularisation are then (G*G + ρ) x = G*d.
"""

from functools import cached_property
from typing import cast

import numpy as np

from ...common.cost_model import PER_H1_VALUE, observation_seconds
from ...common.slices import consecutive_slices
from ...controls.penalties import QuadraticPenalty
from ...observations.observation import Observation
from ...optimisation.linear_cg import Operator
from ..convolution import Convolution
from ..stacked import StackedOperator


class NodalMap:
    """G for x as a vector of `Controls`: each source's values on its steps and vertices."""

    def __init__(self, operator: StackedOperator, penalty: QuadraticPenalty) -> None:
        self.operator = operator
        self.penalty = penalty
        coupled = sum(part.space.size for part in penalty.parts if part.in_space and part.in_time)
        self.seconds = operator.seconds + PER_H1_VALUE * coupled  # the modelled cost of applying G*G
        self.controls = penalty.controls
        self.metric = penalty.metric
        self.pair = penalty.pair
        self.size = self.controls.size

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.operator.apply(self.controls.split(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """G*y, in the penalty's inner product."""
        return self.penalty.from_l2(self.operator.adjoint(y))

    def transpose(self, y: np.ndarray) -> np.ndarray:
        """Gᵀy, in the dot product."""
        return self.controls.dual(self.operator.adjoint(y))

    def to_nodal(self, x: np.ndarray) -> np.ndarray:
        return x

    def from_nodal(self, x: np.ndarray) -> np.ndarray:
        return x

    @cached_property
    def _compressed(self) -> "CompressedMap | None":
        if not (self.operator.is_convolution and self.penalty.is_l2):
            return None
        (block,) = self.operator.blocks
        return CompressedMap(cast(Convolution, block.operator), block.observation, self.penalty)

    @property
    def smallest(self) -> "PenalisedMap":
        """The same map on the range of its adjoint alone, if that is known; otherwise this one."""
        return self._compressed or self


class PreconditionedMap(NodalMap):
    """A `NodalMap` with a preconditioner as the Riesz map."""

    def __init__(self, nodal: NodalMap, precondition: Operator) -> None:
        super().__init__(nodal.operator, nodal.penalty)
        self.precondition = precondition


class CompressedMap:
    """G for x as coordinates in the spatial shapes that the outputs see, scaled so that the l2 penalty is x·x."""

    def __init__(self, convolution: Convolution, observation: Observation, penalty: QuadraticPenalty) -> None:
        self.convolution = convolution
        self.observation = observation
        self.controls = penalty.controls
        self._scales = [part.scale**-0.5 for part in penalty.parts]
        sizes = [shapes.space.rows * len(shapes.basis) for shapes in convolution.shapes]
        self._slices = consecutive_slices(sizes)
        self.size = sum(sizes)
        self.seconds = observation_seconds(len(observation.data)) + convolution.modal_seconds

    def _coordinates(self, x: np.ndarray) -> list[np.ndarray]:
        return [x[own].reshape(shapes.space.rows, -1) for shapes, own in zip(self.convolution.shapes, self._slices)]

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.observation.apply(self.convolution.from_coordinates(self._coordinates(x), self._scales))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.controls.join(self.convolution.to_coordinates(self.observation.transpose(y), self._scales))

    def metric(self, x: np.ndarray) -> np.ndarray:
        return x

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        return float(metric @ x)

    def to_nodal(self, x: np.ndarray) -> np.ndarray:
        parts = zip(self.convolution.shapes, self._scales, self._coordinates(x))
        return self.controls.join([rows @ (scale * shapes.basis) for shapes, scale, rows in parts])

    def from_nodal(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of the part of x that the outputs see."""
        parts = zip(self.convolution.shapes, self._scales, self.controls.split(x))
        return self.controls.join([shapes.coordinates(rows) / scale for shapes, scale, rows in parts])


PenalisedMap = NodalMap | CompressedMap
