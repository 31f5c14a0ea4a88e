"""What every kind of data offers to the inverse problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..forward.channels import Channels
from ..forward.equation import Equation
from ..forward.geometry import Geometry
from ..forward.parameters import Direction
from ..timegrid import TimeGrid, in_steps

NOISE_DRAWS = 8  # each averages over all readings, so a few give their count to about a per cent


@dataclass(frozen=True)
class Trace:
    """The readings at one place beside the model's values. A missing reading is NaN."""

    name: str
    position: np.ndarray
    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray
    noise: float | None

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

    channels: Channels
    read: Callable[[np.ndarray], np.ndarray]


class Observation(ABC):
    """The misfit is ‖apply(U) − data‖², where U holds the channels at every time level.

    All arrays here are the same on every rank.
    """

    geometry: Geometry
    grid: TimeGrid
    channels: Channels
    data: np.ndarray
    noise: float | None  # of one reading; None if it is neither given nor can be estimated
    noise_given: bool
    rounding: float  # the noise that the readings' last digit alone would make
    notes: list[str]

    @abstractmethod
    def apply(self, levels: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def transpose(self, residual: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        """What readings of random sign and unit size would add to `data`."""

    @property
    @abstractmethod
    def density(self) -> float:
        """The variance that unit noise gives to a smooth direction of `data`."""

    @property
    @abstractmethod
    def groups(self) -> list[np.ndarray]:
        """For places that are read at the same times, their indices in `data` as [time, place]; −1 for no reading."""

    @property
    def noise_variance(self) -> float:
        """That the noise gives to a smooth direction of `data`; zero if the noise is unknown."""
        return (self.noise or 0.0) ** 2 * self.density

    @property
    def variances(self) -> np.ndarray:
        """For each entry of `data`, the variance of white noise that would act on smooth directions as its own does."""
        return np.full(len(self.data), self.noise_variance)

    @abstractmethod
    def traces(self, levels: np.ndarray) -> list[Trace]: ...

    @abstractmethod
    def reader(self, equation: Equation) -> Reader:
        """For a model of the same body, on any nodes and steps."""

    def at(self, equation: Equation) -> "Observation":
        """The same readings in another setting of the parameters."""
        return self

    def channels_slope(self, direction: Direction) -> Channels:
        """The derivative of the channels' weights."""
        return Channels.of_matrix(self.geometry, sparse.csr_array((self.channels.count, len(self.geometry.points))))

    def slope(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        """The derivative of `apply(levels) − data`, with the levels held."""
        return np.zeros(len(self.data))

    def followed(self, levels: np.ndarray) -> np.ndarray:
        """What each channel's sensor shows at the levels."""
        return levels

    def table(self, levels: np.ndarray) -> FitTable:
        traces = self.traces(levels)
        readings, model = np.column_stack([t.readings for t in traces]), np.column_stack([t.model for t in traces])
        return FitTable(traces[0].times, readings, model)

    def channel_weights(self, steps: int) -> np.ndarray:
        """How much a slow change in each channel counts in the misfit, per level."""
        steady = np.ones((steps + 1, self.channels.count))
        return np.maximum(self.transpose(self.apply(steady)).mean(axis=0), 0.0)

    @property
    def noise_share(self) -> float:
        """The noise over the greatest range of any place's readings; 1 if that is not known."""
        traces = self.traces(np.zeros((self.grid.steps + 1, self.channels.count)))
        return self.noise / swing(traces) if self.noise is not None and swing(traces) else 1.0

    @cached_property
    def count(self) -> float:
        """The number of independent readings that `data` is worth."""
        random = np.random.default_rng(0)
        squares = [np.sum(self.unit_noise(random) ** 2) for _ in range(NOISE_DRAWS)]
        return float(np.mean(squares)) / self.density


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
