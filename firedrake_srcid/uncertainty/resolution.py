"""Resolution tests: how much of a known pattern the inversion recovers from that pattern's exact readings.

This applies the model resolution matrix (GᵀG + ρR)⁻¹GᵀG to a few patterns in each source: a chequerboard with random
signs, a short pulse in the middle of the record and at its end, and a smooth pulse that may leak into other sources.
"""

from dataclasses import dataclass, field

import numpy as np

from ..common.cost_model import affordable_applications
from ..controls.spaces import SourceSpace
from ..inverse.estimate import TikhonovEstimate
from ..inverse.regularisation import l2_gains

BOXES = 8  # of the chequered pattern, along each direction of space; its sign flips half way through time
OFF_GRID = 0.99973  # keeps the boxes' edges off a regular mesh's vertices, where rounding would pick the side
LAST_SHARE = 0.05  # the length of the short pulses, as a share of the time span
ACCURACY = 0.02  # to which a recovered share is computed; the warnings' thresholds are far coarser
PATTERNS = 4  # the number of tests for each source, among which the cost model's budget is divided


@dataclass
class Resolution:
    """The recovered share of each test pattern in one source; None if the test was too costly or has no meaning."""

    chequered: float | None = None
    middle: float | None = None  # of a short pulse half way through
    last: float | None = None  # of the same pulse at the end
    leaks: dict[str, float] = field(default_factory=dict)  # of a smooth pulse, into each other source


def last_steps(steps: int) -> int:
    return max(1, round(LAST_SHARE * steps))


def _chequered(space: SourceSpace) -> np.ndarray:
    points = space.points[:, space.axes]
    spans = np.ptp(points, axis=0)
    spans[spans <= 1e-9 * spans.max()] = np.inf  # across a flat patch there is one box
    boxes = (OFF_GRID * BOXES * (points - points.min(axis=0)) / spans).astype(int)
    in_space = np.random.default_rng(3).choice([-1.0, 1.0], [BOXES] * points.shape[1])
    in_time = np.where(2 * np.arange(space.rows) < space.rows, 1, -1)
    return np.outer(in_time, in_space[tuple(boxes[space.mine].T)])


class _Inverter:
    """Inverts the exact readings of a pattern in one source, and measures the result in L² times each balance."""

    def __init__(self, estimate: TikhonovEstimate) -> None:
        tikhonov = estimate.tikhonov
        self.inversion = estimate.inversion()
        self.controls = tikhonov.controls
        self.monitor = tikhonov.monitor
        self.balances = [part.balance for part in tikhonov.penalty.parts]
        if not estimate.regularisation.uniform:
            self.balances = l2_gains(tikhonov.linearisation).tolist()
        affordable = affordable_applications(self.inversion.seconds)
        own = estimate.inner or estimate.minimum.iterations
        self.most_iterations = max(
            2 * own if estimate.is_gaussian else 0, affordable // (PATTERNS * len(self.balances))
        )

    def _inner(self, index: int, a: np.ndarray, b: np.ndarray) -> float:
        split = self.controls.split
        return self.balances[index] * self.controls.spaces[index].inner(split(a)[index], split(b)[index])

    def _recovered(self, index: int, x: np.ndarray) -> np.ndarray | None:
        # Among errors of one L² norm, a constant has the least penalty. So this tolerance bounds the error in L².
        constant = self.controls.only(index, 1.0)
        least = self.inversion.penalty(constant) * self._inner(index, x, x) / self._inner(index, constant, constant)
        lost = self.inversion.solve(None, x, ACCURACY * np.sqrt(least), self.most_iterations)
        self.monitor.report("Testing what the data determine", index + 1)
        return x - lost.x if lost.converged else None

    def share(self, index: int, pattern: np.ndarray) -> float | None:
        """The share of the pattern that is recovered in its own source: (recovered, pattern) / (pattern, pattern)."""
        x = self.controls.only(index, pattern)
        found = self._recovered(index, x)
        return None if found is None else self._inner(index, found, x) / self._inner(index, x, x)

    def leaks(self, index: int, pattern: np.ndarray) -> dict[str, float]:
        """The size of what appears in each other source, relative to the pattern's."""
        x = self.controls.only(index, pattern)
        found = self._recovered(index, x)
        square = self._inner(index, x, x)
        if found is None:
            return {}
        others = [(other, name) for other, name in enumerate(self.controls.names) if other != index]
        return {name: float(np.sqrt(self._inner(other, found, found) / square)) for other, name in others}


def resolutions(estimate: TikhonovEstimate) -> dict[str, Resolution]:
    """The tests' results by the source's name. There are none if the regularisation parameter is zero."""
    if not estimate.weight.value:
        return {}
    inverter = _Inverter(estimate)
    spaces = estimate.tikhonov.controls.spaces
    found = {}
    for index, space in enumerate(spaces):
        result = found[space.source.name] = Resolution(inverter.share(index, _chequered(space)))
        rows = np.arange(space.rows)[:, None]
        length = last_steps(space.rows)
        middle = space.rows // 2
        if space.rows > 2:
            result.middle = inverter.share(index, (rows >= middle) & (rows < middle + length))
            result.last = inverter.share(index, rows >= space.rows - length)
        if len(spaces) > 1:
            result.leaks = inverter.leaks(index, np.sin(np.pi * (rows + 0.5) / space.rows))
    return found
