"""The initial value "readings": a field through the first readings.

It is the interpolant by the radial basis function |x − xᵢ|. In 1D that is linear between the readings and constant
beyond them. In more dimensions it has no spike at a reading, as the solution of Laplace's equation would.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import lsqr

from ..common.errors import InputError
from ..common.simplices import row_ids
from ..common.timegrid import LATE_START
from .observation import Observation

NEIGHBOURS = 24  # of many readings, only this many shape the field at a point: two rings of a film's bins
FEW = 500  # up to this many readings, all shape the field everywhere, which keeps it continuous
DAMPING = 0.03  # keeps readings that lie close together, and disagree, from making the correction steep


def field_through_first_readings(observation: Observation, fixed: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The field at every point of the mesh, and warnings. `fixed` has the Dirichlet values, and NaN elsewhere."""
    geometry = observation.geometry
    grid = observation.grid
    traces = observation.traces(np.zeros((grid.steps + 1, observation.outputs.count)))
    firsts = [np.argmin(np.where(np.isfinite(trace.readings), trace.times, np.inf)) for trace in traces]
    times = np.array([trace.times[first] for trace, first in zip(traces, firsts)])
    values = np.array([trace.readings[first] for trace, first in zip(traces, firsts)])
    if not np.isfinite(values).any():
        raise InputError("there is no reading to start from.")
    earliest = times[np.isfinite(values)].min()
    early = np.isfinite(values) & (times <= earliest + LATE_START * grid.span)
    warnings = []
    if earliest > grid.start + LATE_START * grid.span:
        warnings.append(
            f"The first reading is at t = {earliest:.10g}, but serves as the state at t = {grid.start:.10g}."
        )
    is_fixed = np.isfinite(fixed)
    positions = np.array([trace.position for trace in traces])[early]
    field = _interpolant(
        np.concatenate([positions, geometry.points[is_fixed]]),
        np.concatenate([values[early], fixed[is_fixed]]),
        geometry.points,
    )
    field[is_fixed] = fixed[is_fixed]
    if len(traces) == observation.outputs.count:
        # The mesh cannot follow a kink between two vertices, so the least change makes the model read the values.
        reading = sparse.csr_array(observation.outputs.whole(geometry)[np.flatnonzero(early)])
        free = np.flatnonzero(~is_fixed)
        field[free] += lsqr(reading[:, free], values[early] - reading @ field, damp=DAMPING)[0]
    return field, warnings


def _interpolant(positions: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    size = np.ptp(points, axis=0).max()
    # The shift away from the origin is for SciPy's k-d tree; see `common/locating.py`.
    positions, points = (1 + (array - points.min(axis=0)) / size for array in (positions, points))
    places = row_ids(np.round(positions, 7))  # readings at one place are averaged
    means = np.bincount(places, values) / np.bincount(places)
    if len(means) == 1:
        return np.full(len(points), means[0])
    distinct = positions[np.unique(places, return_index=True)[1]]
    return RBFInterpolator(distinct, means, None if len(means) <= FEW else NEIGHBOURS, kernel="linear")(points)
