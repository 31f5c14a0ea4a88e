"""The linear maps that the solvers see, made of a response, an observation and a penalty."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from ..gradients.convolution import Convolution
from ..gradients.marched import Response
from ..observations.observation import Observation
from ..unknowns.penalties import QuadraticPenalty


def tapered(response: np.ndarray) -> np.ndarray:
    """Faded out along its first axis, since a tail that is cut off would ring in the spectrum."""
    return (response.T * np.cos(np.linspace(0, np.pi / 2, len(response), endpoint=False)) ** 2).T


class System:
    """x is a vector of `Unknowns`, with the penalty's inner product."""

    def __init__(self, response: Response, observation: Observation, penalty: QuadraticPenalty) -> None:
        self.response, self.observation, self.penalty = response, observation, penalty
        self.unknowns, self.metric, self.pair = penalty.unknowns, penalty.metric, penalty.pair
        self.size = self.unknowns.size

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.observation.apply(self.response.tangent(self.unknowns.split(x)))

    def l2_adjoint(self, y: np.ndarray) -> list[np.ndarray]:
        return self.response.adjoint(self.observation.transpose(y))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.penalty.from_l2(self.l2_adjoint(y))

    def lift(self, x: np.ndarray) -> np.ndarray:
        return x

    def project(self, x: np.ndarray) -> np.ndarray:
        return x

    @cached_property
    def compact(self) -> "System | CompactSystem":
        """The same map on the range of its adjoint, if that is cheaper."""
        if isinstance(self.response, Convolution) and self.penalty.plain:
            return CompactSystem(self.response, self.observation, self.penalty)
        return self

    def preconditioner(self, weight: float) -> Callable[[np.ndarray], np.ndarray] | None:
        """Nearly (G*G + ρ)⁻¹, for histories seen through a convolution: it is that of an endless record."""
        response = self.response
        if not isinstance(response, Convolution) or any(
            not s.space.uniform or np.ptp(s.weights) for s in response.shapes
        ):
            return None
        steps, length, observation = response.steps, response.filters[0].length, self.observation
        kernel = tapered(fft.irfft(response.filters[0].spectrum, length, axis=0)[:steps])
        per_value = np.array([shape.weights[0] / shape.basis[0, 0] for shape in response.shapes])
        waves = fft.rfft(kernel, length, axis=0) * np.sqrt(observation.channel_weights(steps))[:, None] * per_value
        angles = 2 * np.pi * fft.rfftfreq(length)
        symbols = np.array([p.scale * p.space.patch.measure * p.time_symbol(angles) for p in self.penalty.parts]).T
        inverse = np.linalg.inv(
            waves.conj().transpose(0, 2, 1) @ waves + weight * symbols[:, :, None] * np.eye(len(per_value))
        )

        def precondition(residual: np.ndarray) -> np.ndarray:
            duals = np.hstack([p.apply(rows) for p, rows in zip(self.penalty.parts, self.unknowns.split(residual))])
            solved = np.einsum("fij,fj->fi", inverse, fft.rfft(duals, length, axis=0))
            return fft.irfft(solved, length, axis=0)[:steps].ravel(order="F")

        return precondition


class CompactSystem:
    """x holds coordinates in the shapes that the channels see, scaled so that the l2 penalty is x·x."""

    def __init__(self, convolution: Convolution, observation: Observation, penalty: QuadraticPenalty) -> None:
        self.convolution, self.observation, self.unknowns = convolution, observation, penalty.unknowns
        self._scales = [part.scale**-0.5 for part in penalty.parts]
        self._ends = np.cumsum([0, *(s.space.rows * len(s.basis) for s in convolution.shapes)]).tolist()
        self.size = self._ends[-1]

    def _coordinates(self, x: np.ndarray) -> list[np.ndarray]:
        parts = zip(self.convolution.shapes, self._ends, self._ends[1:])
        return [x[start:end].reshape(shapes.space.rows, -1) for shapes, start, end in parts]

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.observation.apply(self.convolution.from_coordinates(self._coordinates(x), self._scales))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.unknowns.join(self.convolution.to_coordinates(self.observation.transpose(y), self._scales))

    def metric(self, x: np.ndarray) -> np.ndarray:
        return x

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        return float(metric @ x)

    def lift(self, x: np.ndarray) -> np.ndarray:
        parts = zip(self.convolution.shapes, self._scales, self._coordinates(x))
        return self.unknowns.join([rows @ (scale * shapes.basis) for shapes, scale, rows in parts])

    def project(self, x: np.ndarray) -> np.ndarray:
        parts = zip(self.convolution.shapes, self._scales, self.unknowns.split(x))
        return self.unknowns.join([shapes.coordinates(rows) / scale for shapes, scale, rows in parts])
