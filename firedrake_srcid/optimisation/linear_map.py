"""All that the solvers know of a problem: minimise ‖G x − d‖² + ρ ‖x‖², with a Euclidean norm for the data."""

from typing import Protocol

import numpy as np


class LinearMap(Protocol):
    def forward(self, x: np.ndarray) -> np.ndarray:
        """G x."""

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """G* y, the adjoint in the inner product of x."""

    def metric(self, x: np.ndarray) -> np.ndarray:
        """The linear function of x that `pair` takes first."""

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        """pair(metric(a), b) is the inner product of a and b."""


def inner(linear_map: LinearMap, a: np.ndarray, b: np.ndarray) -> float:
    return linear_map.pair(linear_map.metric(a), b)
