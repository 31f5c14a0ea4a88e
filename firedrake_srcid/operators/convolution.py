"""The forward operator as a convolution in time, for a model with constant coefficients.

Each source is projected on the few spatial shapes that the outputs can see. The outputs are then the convolution of its
coordinates in those shapes with their impulse responses (Duhamel's principle).
"""

from collections.abc import Sequence

import numpy as np

from ..common.cost_model import convolution_seconds, projection_seconds
from ..common.slices import consecutive_slices
from ..controls.terms import SourceTerm
from .filters import Filter


class SpatialModes:
    """The spatial shapes of a source that the outputs can see, orthonormal in L², and its factor in time."""

    def __init__(self, term: SourceTerm, basis: np.ndarray) -> None:
        self.term = term
        self.space = term.space
        self.basis = basis
        self.weights = np.asarray(term.load_operator.expansion.weights)
        self._dual = term.space.mass.apply(basis)

    def coordinates(self, rows: np.ndarray) -> np.ndarray:
        """The L² inner product of each row with each shape."""
        return self.space.total(rows @ self._dual.T)


class Convolution:
    """A `ForwardOperator` that convolves the sources' coordinates with kernels of the form [lag, output, input].

    The kernels' inputs, end to end, are the shapes' coordinates in order. A kernel that is shorter than the record is
    zero after its end.
    """

    is_convolution = True

    def __init__(self, shapes: Sequence[SpatialModes], kernels: Sequence[np.ndarray]) -> None:
        self.shapes = shapes
        self.steps = shapes[0].space.time.steps
        if all(len(kernel) == self.steps for kernel in kernels):
            kernels = [np.concatenate(kernels, axis=2)]
        self.filters = [Filter(kernel, self.steps) for kernel in kernels]
        self._by_shapes = consecutive_slices([len(part.basis) for part in shapes])
        self._by_filter = consecutive_slices([one.inputs for one in self.filters])
        self.inputs = self._by_filter[-1].stop
        self.outputs = self.filters[0].outputs
        self._inputs = np.empty((self.steps, self.inputs))
        self.modal_seconds = convolution_seconds(self.steps, self.inputs, self.outputs)
        self.seconds = self.modal_seconds + projection_seconds(sum(part.space.size for part in shapes), self.inputs)

    def from_coordinates(self, coordinates: Sequence[np.ndarray], scales: Sequence[float]) -> np.ndarray:
        """The outputs at every level, from each source's coordinates in its shapes, times its scale."""
        self.shapes[0].term.solver.counter.progress.pause()
        for part, rows, scale, columns in zip(self.shapes, coordinates, scales, self._by_shapes):
            np.multiply(scale * part.weights[:, None], rows, out=self._inputs[:, columns])
        levels = np.zeros((self.steps + 1, self.outputs))
        for one, columns in zip(self.filters, self._by_filter):
            levels[1:] += one.apply(self._inputs[:, columns])
        return levels

    def to_coordinates(self, dual: np.ndarray, scales: Sequence[float]) -> list[np.ndarray]:
        """The transpose of `from_coordinates`."""
        for one, columns in zip(self.filters, self._by_filter):
            self._inputs[:, columns] = one.transpose(dual[1:])
        coordinates = []
        for part, scale, columns in zip(self.shapes, scales, self._by_shapes):
            weights = scale * part.weights
            by_step = self._inputs[:, columns]
            coordinates.append(weights[:, None] * by_step if part.space.rows > 1 else weights[None] @ by_step)
        return coordinates

    def apply(self, values: Sequence[np.ndarray]) -> np.ndarray:
        coordinates = [part.coordinates(rows) for part, rows in zip(self.shapes, values)]
        return self.from_coordinates(coordinates, [1.0] * len(values))

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        coordinates = self.to_coordinates(dual, [1 / part.space.duration for part in self.shapes])
        return [rows @ part.basis for part, rows in zip(self.shapes, coordinates)]
