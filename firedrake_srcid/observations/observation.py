"""The observation operator: the interface that every kind of data offers to the inverse problem.

The operator has two linear parts. In space, `outputs` takes the state to a few weighted sums of nodal values, such as
one for each sensor. Time stepping records these in an array `levels[time level, output]`. In time, `apply` takes that
array to the weighted readings that the model predicts. The misfit is ‖apply(levels) − data‖².

To add a new kind of sensor, subclass `Observation`, whose docstring lists what to implement.
"""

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
    is_sensor: bool = False  # False for a point of a field
    is_mean: bool = False  # whether the sensor reads the mean over a region or a boundary
    offset: float = 0.0  # this has already been subtracted from `readings`
    lag: float = 0.0
    of_film: bool = False
    averaged: int = 1  # each of its readings is the mean of this many pixels or points; `noise` is that of one

    @property
    def residual(self) -> np.ndarray:
        """Model minus reading in order of time, without the missing ones."""
        difference = (self.model - self.readings)[np.argsort(self.times, kind="stable")]
        return difference[np.isfinite(difference)]


def swing(traces: Sequence[Trace]) -> float:
    """The largest range (greatest minus least) of the readings at any one place."""
    return max(float(np.ptp(t.readings[np.isfinite(t.readings)])) for t in traces if len(t.residual))


@dataclass(frozen=True)
class FitTable:
    """Readings and the model's values at the same times for all places, as [time, place]."""

    times: np.ndarray
    readings: np.ndarray
    model: np.ndarray


class Reader(NamedTuple):
    """How to get from a model what it would give as `data`: record these `outputs`, and `read` their levels."""

    outputs: ObservationMatrix
    read: Callable[[np.ndarray], np.ndarray]


class Observation(Readings):
    """One kind of data on one equation. The misfit is ‖apply(levels) − data‖². All arrays are the same on every rank.

    To add a new kind of sensor, write a subclass as follows. `FieldObservation` is an example that depends on no
    parameter, and `SensorObservation` is one that does.

    1. Set `geometry`, `grid`, `outputs` and `notes`, and from `Readings` also `data`, `noise`, `noise_given` and
       `rounding`. `equation.nodes.outputs` gives point values and means only. For any other linear
       functional of the state, such as a flux, assemble its form on `equation.space` as a row of an
       `ObservationMatrix`. That space has a higher degree when the discretisation error is estimated.
    2. Implement `apply` and its exact `transpose`. `state_at` interpolates between the time levels as the scheme does.
    3. Implement `traces` for the reports, and `reader` for the estimate of the discretisation error.
    4. Implement the noise model of `Readings`: `unit_noise`, `density` and `groups`. Override `variances` if the noise
       differs between the entries of `data`.
    5. If a `Parameter` can change the sensor, override `with_equation`, `outputs_derivative` and `derivative`. If the
       sensor has dynamics of its own, override `after_lag`. If its traces differ in their times, override `table`.
    6. Define a class for the user's data. Pick those out and construct the observation in `_observation_of`, in
       `operators/experiment_setup.py`, and add the class to `Data` there.
    """

    geometry: Geometry
    grid: TimeGrid
    outputs: ObservationMatrix
    notes: list[str]  # sentences for the user on what had to be changed in the data, which count as warnings
    is_binned = False  # whether some readings are the means of many pixels or points, as a film's are
    is_film = False
    name = ""  # of a film
    remarks: Sequence[str] = ()  # the same for what is to be expected, such as pixels that miss the part

    @abstractmethod
    def apply(self, levels: np.ndarray) -> np.ndarray:
        """The model's prediction of `data`, from the outputs as [time level, output].

        This must be linear in `levels`. A constant term, such as an offset, belongs in `data`.
        """

    @abstractmethod
    def transpose(self, residual: np.ndarray) -> np.ndarray:
        """The transpose of `apply`: from a vector like `data` to an array [time level, output]."""

    @abstractmethod
    def traces(self, levels: np.ndarray) -> list[Trace]:
        """The readings and the model's values at each place, without the weights of the misfit."""

    @abstractmethod
    def reader(self, equation: Equation) -> Reader:
        """How to take the same readings from another model of the same body, with any nodes and time steps."""

    def with_equation(self, equation: Equation) -> "Observation":
        """The same readings on an equation with other parameter values."""
        return self

    def outputs_derivative(self, direction: Direction) -> ObservationMatrix:
        """The derivative of the outputs' weights in a direction of the parameters."""
        return ObservationMatrix.of_matrix(
            self.geometry, sparse.csr_array((self.outputs.count, len(self.geometry.points)))
        )

    def derivative(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        """The derivative of `apply(levels) − data` in a direction of the parameters, at fixed `levels`."""
        return np.zeros(len(self.data))

    def after_lag(self, levels: np.ndarray) -> np.ndarray:
        """What each output's sensor shows at the time levels, after any lag."""
        return levels

    def table(self, levels: np.ndarray) -> FitTable:
        """The traces side by side. This default needs all of them to have the same times."""
        traces = self.traces(levels)
        readings = np.column_stack([t.readings for t in traces])
        model = np.column_stack([t.model for t in traces])
        return FitTable(traces[0].times, readings, model)

    def output_weights(self, steps: int) -> np.ndarray:
        """How much a slow change in each output counts in the misfit, per time level."""
        steady = np.ones((steps + 1, self.outputs.count))
        return np.maximum(self.transpose(self.apply(steady)).mean(axis=0), 0.0)

    @property
    def noise_share(self) -> float:
        """The noise divided by the `swing` of the readings; 1 if the noise is unknown or the readings are constant."""
        traces = self.traces(np.zeros((self.grid.steps + 1, self.outputs.count)))
        return self.noise / swing(traces) if self.noise is not None and swing(traces) else 1.0

    def steady_pattern(self) -> np.ndarray:
        # The places differ, since a symmetric layout is blind to a source that is odd about its middle.
        readings = np.random.default_rng(0).uniform(0.5, 1.5, self.outputs.count)
        return self.apply(np.tile(readings, (self.grid.steps + 1, 1)))


def common_stamps(records: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The union of these records' stamps, and each record's rows in it. A repeated stamp keeps a row of its own."""
    keys = []
    for times in records:
        order = np.argsort(times, kind="stable")
        repeats = np.empty(len(times))
        repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        keys.append(np.column_stack([times, repeats]))
    stamps, rows = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    return stamps[:, 0], np.split(rows.ravel(), np.cumsum([len(times) for times in records])[:-1])


def interpolation(knots: np.ndarray, times: np.ndarray, hold: bool) -> sparse.csr_array:
    """The matrix from values at the knots to values at the times.

    It interpolates linearly. With `hold`, each knot's value holds over the interval that the knot ends.
    """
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
    """The matrix from the time levels to the state at these times, as the scheme defines it between its levels."""
    return interpolation(np.arange(grid.steps + 1.0), in_steps(grid, times), hold=scheme == "paper")
