"""With constant coefficients, the channels are a convolution in time of the sources with their impulse responses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..forward.channels import Channels
from ..forward.march import March
from ..unknowns.spaces import SourceSpace
from .compression import SnapshotBasis

MOST_MARCHES = 64
MOST_BYTES = 1.5e9
SHAPES_PER_CHANNEL = 40  # about how many basis functions a sensor's response needs


class Filter:
    """Causal convolution by FFT. `kernel[lag, output, input]` takes steps to the levels that follow them."""

    def __init__(self, kernel: np.ndarray) -> None:
        self.steps, self.outputs, self.inputs = kernel.shape
        self.length = fft.next_fast_len(2 * self.steps, real=True)
        self.spectrum = fft.rfft(kernel, self.length, axis=0)

    def apply(self, inputs: np.ndarray) -> np.ndarray:
        waves = fft.rfft(inputs, self.length, axis=0)
        mixed = (
            self.spectrum[:, :, 0] * waves
            if self.inputs == 1
            else (self.spectrum @ waves[:, :, None])[:, :, 0]
        )
        levels = np.zeros((self.steps + 1, self.outputs))
        levels[1:] = fft.irfft(mixed, self.length, axis=0)[: self.steps]
        return levels

    def transpose(self, levels: np.ndarray) -> np.ndarray:
        waves = fft.rfft(levels[1:], self.length, axis=0).conj()
        mixed = (
            self.spectrum[:, 0] * waves if self.outputs == 1 else (waves[:, None, :] @ self.spectrum)[:, 0]
        )
        return fft.irfft(mixed.conj(), self.length, axis=0)[: self.steps]


@dataclass
class Shapes:
    """The spatial shapes of a source that the channels can see, orthonormal in L², and its factor in time."""

    space: SourceSpace
    basis: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        self.dual = self.space.mass.apply(self.basis)

    def coordinates(self, rows: np.ndarray) -> np.ndarray:
        return self.space.total(rows @ self.dual.T)


class Convolution:
    def __init__(self, shapes: Sequence[Shapes], kernel: np.ndarray) -> None:
        self.shapes, self.filter = shapes, Filter(kernel)
        self._ends = np.cumsum([0, *(len(part.basis) for part in shapes)]).tolist()

    def from_coordinates(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        inputs = np.empty((self.filter.steps, self.filter.inputs))
        for part, rows, start, end in zip(self.shapes, coordinates, self._ends, self._ends[1:]):
            np.multiply(part.weights[:, None], rows, out=inputs[:, start:end])
        return self.filter.apply(inputs)

    def to_coordinates(self, dual: np.ndarray) -> list[np.ndarray]:
        """The transpose of `from_coordinates`."""
        inputs = self.filter.transpose(dual)
        return [
            part.weights[:, None] * inputs[:, a:b]
            if part.space.rows > 1
            else part.weights[None] @ inputs[:, a:b]
            for part, a, b in zip(self.shapes, self._ends, self._ends[1:])
        ]

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self.from_coordinates([part.coordinates(rows) for part, rows in zip(self.shapes, values)])

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        return [
            rows / part.space.duration @ part.basis
            for part, rows in zip(self.shapes, self.to_coordinates(dual))
        ]


def inputs_needed(spaces: Sequence[SourceSpace], channels: int) -> int:
    return sum(min(space.width, SHAPES_PER_CHANNEL * channels) for space in spaces)


def convolution_pays(march: March, spaces: Sequence[SourceSpace], channels: int) -> bool:
    """Whether the structure is there, and finding and applying the kernel beats marching."""
    if not march.operators.constant or any(space.coupling.expansion.weights is None for space in spaces):
        return False
    marches = min(len(spaces), channels) if all(space.uniform for space in spaces) else channels
    entries = channels * inputs_needed(spaces, channels)
    snapshots = sum(space.width for space in spaces)
    fits = march.steps * (32 * entries + 16 * snapshots) <= MOST_BYTES
    return marches <= MOST_MARCHES and fits and entries <= 5000 + 50 * len(march.equation.geometry.points)


def convolutions(
    march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]
) -> list[Convolution | None]:
    """For the first set of channels, and for the others if the same marches give theirs too."""
    if all(space.uniform for space in spaces) and len(spaces) <= sum(channels.count for channels in sets):
        return [*_by_source(march, spaces, sets)]
    return [_by_channel(march, spaces, sets[0]), *[None] * (len(sets) - 1)]


def _shapes(space: SourceSpace, basis: np.ndarray) -> Shapes:
    return Shapes(space, basis, space.coupling.expansion.terms[0][0])


def _by_source(march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Convolution]:
    shapes = [_shapes(space, np.array([[space.patch.measure**-0.5]])) for space in spaces]
    kernels = [np.empty((march.steps, channels.count, len(spaces))) for channels in sets]
    for index, part in enumerate(shapes):
        impulse = np.zeros((march.steps, 1))
        impulse[0] = part.basis[0]
        recorders = [channels.recorder(march.steps + 1) for channels in sets]
        march.forward(part.space.coupling.unweighted().feeds(impulse), recorders, homogeneous=True)
        for kernel, recorder in zip(kernels, recorders):
            kernel[:, :, index] = recorder.readings()[1:]
    return [Convolution(shapes, kernel) for kernel in kernels]


def _by_channel(march: March, spaces: Sequence[SourceSpace], channels: Channels) -> Convolution:
    """One adjoint march from each channel at the last level shows how it sees every source at every lag."""
    couplings = [space.coupling.unweighted() for space in spaces]
    snapshots = [SnapshotBasis(space.total) for space in spaces]
    for impulse in np.eye(channels.count):
        forcing = np.zeros((march.steps + 1, len(channels.local)))
        forcing[-1] = channels.spread(impulse[None])
        collectors = [coupling.collector(march.steps) for coupling in couplings]
        march.backward(channels.local, forcing, collectors)
        for seen, collector in zip(snapshots, collectors):
            seen.add(collector.finish())
    shapes, kernels = [], []
    for space, seen in zip(spaces, snapshots):
        coefficients, basis = seen.finish()
        root = np.linalg.cholesky(space.total(space.mass.apply(basis) @ basis.T))
        shapes.append(_shapes(space, np.linalg.solve(root, basis)))
        kernels.append(np.stack([(history @ root)[::-1] for history in coefficients], axis=1))
    return Convolution(shapes, kernels[0] if len(kernels) == 1 else np.concatenate(kernels, axis=2))
