"""What every kind of data offers to the inverse problem."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.timegrid import TimeGrid, in_steps
from ..model.coefficients.parameters import Direction
from ..model.equation import Equation
from ..model.geometry import Geometry
from ..model.observation_matrix import ObservationMatrix
from .readings import Readings


@dataclass(frozen=True)
class Trace:
    """The readings at one place beside the model's values. A missing reading is NaN."""

    name: str
    position: np.ndarray
    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray
    noise: float | None
    is_sensor: bool = False  # or else it is a point of a field
    is_mean: bool = False  # over a region or a boundary
    offset: float = 0.0  # which has been subtracted from the readings
    lag: float = 0.0

    @property
    def residual(self) -> np.ndarray:
        """Model minus reading in order of time, without the missing ones."""
        difference = (self.model - self.readings)[np.argsort(self.times, kind="stable")]
        return difference[np.isfinite(difference)]


def swing(traces: Sequence[Trace]) -> float:
    """The largest range of any place's readings."""
    return max(float(np.ptp(t.readings[np.isfinite(t.readings)])) for t in traces if len(t.residual))


@dataclass(frozen=True)
class FitTable:
    """Readings and the model's values at the same times for all places, as [time, place]."""

    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray


class Reader(NamedTuple):
    """What a model would give as `data`: `read` of these channels at its levels."""

    outputs: ObservationMatrix
    read: Callable[[np.ndarray], np.ndarray]


class Observation(Readings):
    """The misfit is ‖apply(U) − data‖², where U holds the channels at every time level.

    All arrays here are the same on every rank.
    """

    geometry: Geometry
    grid: TimeGrid
    outputs: ObservationMatrix
    notes: list[str]

    @abstractmethod
    def apply(self, levels: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def transpose(self, residual: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def traces(self, levels: np.ndarray) -> list[Trace]: ...

    @abstractmethod
    def reader(self, equation: Equation) -> Reader:
        """For a model of the same body, on any nodes and steps."""

    def with_equation(self, equation: Equation) -> "Observation":
        """The same readings in another setting of the parameters."""
        return self

    def outputs_derivative(self, direction: Direction) -> ObservationMatrix:
        """The derivative of the channels' weights."""
        return ObservationMatrix.of_matrix(
            self.geometry, sparse.csr_array((self.outputs.count, len(self.geometry.points)))
        )

    def derivative(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        """The derivative of `apply(levels) − data`, with the levels held."""
        return np.zeros(len(self.data))

    def followed(self, levels: np.ndarray) -> np.ndarray:
        """What each channel's sensor shows at the levels."""
        return levels

    def table(self, levels: np.ndarray) -> FitTable:
        traces = self.traces(levels)
        readings = np.column_stack([t.readings for t in traces])
        model = np.column_stack([t.model for t in traces])
        return FitTable(traces[0].times, readings, model)

    def output_weights(self, steps: int) -> np.ndarray:
        """How much a slow change in each channel counts in the misfit, per level."""
        steady = np.ones((steps + 1, self.outputs.count))
        return np.maximum(self.transpose(self.apply(steady)).mean(axis=0), 0.0)

    @property
    def noise_share(self) -> float:
        """The noise over the greatest range of any place's readings; 1 if that is not known."""
        traces = self.traces(np.zeros((self.grid.steps + 1, self.outputs.count)))
        return self.noise / swing(traces) if self.noise is not None and swing(traces) else 1.0

    def steady_pattern(self) -> np.ndarray:
        # The places differ, since a symmetric layout is blind to a source that is odd about its middle.
        readings = np.random.default_rng(0).uniform(0.5, 1.5, self.outputs.count)
        return self.apply(np.tile(readings, (self.grid.steps + 1, 1)))


def common_stamps(records: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The stamps of any of these records, and the rows among them of each. A repeated stamp keeps a row of its own."""
    keys = []
    for times in records:
        order = np.argsort(times, kind="stable")
        repeats = np.empty(len(times))
        repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        keys.append(np.column_stack([times, repeats]))
    stamps, rows = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    return stamps[:, 0], np.split(rows.ravel(), np.cumsum([len(times) for times in records])[:-1])


def interpolation(knots: np.ndarray, times: np.ndarray, hold: bool) -> sparse.csr_array:
    """From values at the knots to values at the times: linear, or held over the interval that each knot ends."""
    after = np.minimum(np.searchsorted(knots, times), len(knots) - 1)
    before = np.maximum(after - 1, 0)
    gaps = np.where(after > before, knots[after] - knots[before], np.inf)
    share = np.zeros(len(times)) if hold else (knots[after] - times) / gaps
    rows = np.arange(len(times))
    entries = np.concatenate([share, 1 - share]), (np.tile(rows, 2), np.concatenate([before, after]))
    matrix = sparse.csr_array(entries, shape=(len(times), len(knots)))
    matrix.eliminate_zeros()
    return matrix


def state_at(grid: TimeGrid, scheme: str, times: np.ndarray) -> sparse.csr_array:
    """From time levels to the state at these times, as the scheme sees it between its levels."""
    return interpolation(np.arange(grid.steps + 1.0), in_steps(grid, times), hold=scheme == "paper")
