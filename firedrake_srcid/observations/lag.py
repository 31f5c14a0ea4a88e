"""The first-order lag of a sensor: τ y′ + y = u, with y = u at the start.

Here u is the state at the sensor, y is what the sensor shows, and τ is its time constant, the `lag`. The equation is
integrated exactly over each step. The derivative with respect to τ comes from the complex-step method.
"""

import numpy as np
from scipy import linalg

from ..common.timegrid import TimeGrid, in_steps

SHORTEST = 1e-9  # in steps. A lag of zero counts as this, which is as good as none and still has a derivative.
IMAGINARY = 1e-20  # the complex step as a share of the lag, which gives a derivative that is exact to rounding


class Lag:
    """The linear map from a sensor's state u at the time levels to y − u at some times.

    It is exact for a state that is linear between its levels or, with `hold`, constant on each step.
    """

    def __init__(self, grid: TimeGrid, hold: bool, times: np.ndarray, lag: float) -> None:
        self.grid = grid
        self.hold = hold
        self.lag = max(lag / grid.step, SHORTEST)  # in steps
        position = in_steps(grid, times)
        self.step = np.maximum(np.ceil(position).astype(int) - 1, 0)
        self.elapsed = position - self.step  # within the step
        self._weights = self._weights_for(self.lag)

    def _after(self, elapsed: np.ndarray | float, lag: complex) -> tuple[np.ndarray, np.ndarray]:
        """Two shares at this time into a step: what is left of y − u, and how far y trails u per unit rise of u."""
        decay = np.exp(-np.asarray(elapsed) / lag)
        return decay, decay * (np.asarray(elapsed) > 0) if self.hold else -lag * np.expm1(-elapsed / lag)

    def _weights_for(self, lag: complex) -> tuple[np.ndarray, ...]:
        return *self._after(1.0, lag), *self._after(self.elapsed, lag)

    def _behind(self, levels: np.ndarray, weights: tuple[np.ndarray, ...]) -> np.ndarray:
        step_decay, step_shortfall, decay, shortfall = weights
        rises = np.diff(levels)
        at_levels = np.concatenate([[0.0], _accumulate(-step_shortfall * rises, step_decay)])
        return decay * at_levels[self.step] - shortfall * rises[self.step]

    def apply(self, levels: np.ndarray) -> np.ndarray:
        return self._behind(levels, self._weights)

    def derivative(self, levels: np.ndarray) -> np.ndarray:
        """The derivative of `apply` with respect to the lag."""
        weights = self._weights_for(self.lag * (1 + IMAGINARY * 1j))
        return self._behind(levels, weights).imag / (IMAGINARY * self.lag * self.grid.step)

    def transpose(self, dual: np.ndarray) -> np.ndarray:
        step_decay, step_shortfall, decay, shortfall = self._weights
        by_level = np.bincount(self.step, decay * dual, self.grid.steps + 1)[1:]
        by_rise = -step_shortfall * _accumulate(by_level[::-1], step_decay)[::-1]
        by_rise -= np.bincount(self.step, shortfall * dual, self.grid.steps)
        return -np.diff(by_rise, prepend=0.0, append=0.0)


def _accumulate(inputs: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """yₙ = decay yₙ₋₁ + inputsₙ. SciPy's filters would do, but take a second to import."""
    bands = np.array([np.ones(len(inputs)), np.full(len(inputs), -decay)])
    return linalg.solve_banded((1, 0), bands, inputs, check_finite=False)
