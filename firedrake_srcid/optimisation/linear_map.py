"""The interface through which the solvers see a Tikhonov problem: minimise ‖G x − d‖² + ρ ‖x‖².

The norm of the data is Euclidean, and that of x comes from the map's own inner product.
"""

from typing import Protocol

import numpy as np


class LinearMap(Protocol):
    """The forward operator G, with its adjoint and the inner product of x."""

    def forward(self, x: np.ndarray) -> np.ndarray:
        """G x."""

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """G* y, the adjoint in the inner product of x."""

    def metric(self, x: np.ndarray) -> np.ndarray:
        """Return the linear image of x that `pair` takes as its first argument, so that it can be reused."""

    def pair(self, metric: np.ndarray, x: np.ndarray) -> float:
        """pair(metric(a), b) is the inner product of a and b."""


def inner(linear_map: LinearMap, a: np.ndarray, b: np.ndarray) -> float:
    return linear_map.pair(linear_map.metric(a), b)
