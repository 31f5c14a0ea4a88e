"""Tools for numerical studies: synthetic data, error norms, and experimental orders of convergence.

Ω is the body, (0, T) the time span, and Σ the observed boundary times (0, T). "The paper" is the one whose
experiments docs/paper.md reproduces.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import no_annotations

from .api.solution import Solution
from .common.errors import InputError, require_choice
from .common.timegrid import in_steps, require_cover
from .controls.functions import SourceFunction
from .controls.spaces import SourceSpace
from .controls.terms import SourceTerm
from .model.coefficients.values import Value
from .model.description import Source
from .model.geometry import BODY, Tags
from .model.observation_matrix import ObservationMatrix
from .model.patch import Patch
from .observations.field import BoundaryField, FieldObservation
from .observations.mounting import Sensor
from .observations.observation import interpolation
from .operators.time_stepped import TimeSteppedOperator
from .timestepping.heat_model import HeatModel, State

__all__ = ["Errors", "add_noise", "boundary_data", "error_norms", "orders", "sensor_data", "source_condition"]


def _at_times(state: State, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate rows that belong to the state's time levels linearly to these times."""
    grid = state.model.time
    position = in_steps(grid, times)
    if position.min() < 0 or position.max() > grid.steps:
        raise InputError(f"the state runs from t = {grid.start:g} to {grid.end:g} only.")
    return interpolation(np.arange(grid.steps + 1.0), position, hold=False) @ rows


def _patch(model: HeatModel, boundary: Tags | None) -> Patch:
    return Patch.of(model.geometry, BODY if boundary is None else model.geometry.resolve(boundary, True))


def _on_grid(state: State, model: HeatModel, patch: Patch) -> np.ndarray:
    """The values of a state on any mesh and time grid, at a patch's vertices and the model's time levels."""
    if state.model.mesh is model.mesh:
        rows = patch.geometry.gather(state.values)[:, patch.vertices]
    else:
        rows = state.sample(patch.points)
    return _at_times(state, rows, model.time.levels)


def boundary_data(state: State, model: HeatModel, boundary: Tags = "all", between: str = "linear") -> BoundaryField:
    """Make noise-free readings of a state, at a model's boundary vertices and time levels.

    Parameters
    ----------
    state : State
        The true temperature. It may be on a finer mesh and time grid, which avoids the inverse crime.
    model : HeatModel
        The model whose vertices and levels are read.
    boundary : int, tuple of int or "all", default "all"
        The tags of the observed boundary.
    between : {"linear", "hold"}, default "linear"
        Whether the readings are linear between their times, or each holds over the step that it ends.

    Returns
    -------
    BoundaryField
        The readings.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> data = srcid.study.boundary_data(model.simulate(2.0), model)
    >>> data.values.shape, data.values[-1].round(6).tolist()
    ((11, 2), [2.0, 2.0])
    """
    patch = _patch(model, boundary)
    return BoundaryField(
        model.time.levels, patch.points, _on_grid(state, model, patch), boundary=boundary, between=between
    )


def sensor_data(
    state: State, positions: Sequence[ArrayLike], times: ArrayLike, noise: float = 0.0, seed: int = 0
) -> list[Sensor]:
    """Make sensors that read a state, with Gaussian noise.

    Parameters
    ----------
    state : State
        The true temperature.
    positions : sequence of array_like
        The coordinates of each sensor, in m.
    times : array_like
        The times of the readings, in s, within the state's time span. The state is linear between its levels.
    noise : float, default 0
        The standard deviation of the noise, in K. The sensors do not declare it, so a solve has to estimate it.
    seed : int, default 0
        The seed of the noise.

    Returns
    -------
    list of Sensor
        A sensor for each position. They are named T1, T2 and so on.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> (sensor,) = srcid.study.sensor_data(model.simulate(2.0), [[0.5]], times=[0.25, 1.0])
    >>> sensor.name, sensor.values.round(6).tolist()
    ('T1', [0.5, 2.0])
    """
    readings = _at_times(state, state.sample(positions), np.asarray(times, float))
    readings += noise * np.random.default_rng(seed).standard_normal(readings.shape)
    return [
        Sensor(f"T{n}", position, times, values) for n, (position, values) in enumerate(zip(positions, readings.T), 1)
    ]


@no_annotations
def add_noise(
    data: BoundaryField, model: HeatModel, delta: float, seed: int = 0, distribution: str = "uniform"
) -> BoundaryField:
    """Add random noise of a given norm in L²(Σ) to a boundary field.

    Parameters
    ----------
    data : BoundaryField
        The readings, which are not changed.
    model : HeatModel
        The model on whose mesh and time span the norm is taken.
    delta : float
        The noise level δ, which is that norm: in K m √s for a body in three dimensions.
    seed : int, default 0
        The seed of the noise.
    distribution : {"uniform", "gaussian"}, default "uniform"
        The distribution of each value before scaling. "uniform" is on [0, 1], as in the paper, so its mean is not zero.

    Returns
    -------
    BoundaryField
        The noisy readings.

    Examples
    --------
    The misfit of the true source, which is zero here, becomes δ².

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> data = srcid.study.add_noise(srcid.study.boundary_data(model.simulate(0.0), model), model, delta=0.1)
    >>> problem = srcid.InverseProblem(model, data)
    >>> round(float(problem.misfit(problem.function(0.0))), 6)
    0.01
    """
    require_choice(distribution, ("uniform", "gaussian"), "distribution")
    random = np.random.default_rng(seed)
    shape = np.shape(data.values)
    noise = random.random(shape) if distribution == "uniform" else random.standard_normal(shape)
    size = np.linalg.norm(FieldObservation(model.solver.equation, replace(data, values=noise)).data)
    return replace(data, values=np.asarray(data.values) + delta / size * noise)


@no_annotations
def source_condition(model: HeatModel, w: Value, boundary: Tags = "all") -> SourceFunction:
    """Compute the paper's F(w): the adjoint state with the flux w on the observed boundary, as a source.

    F is the adjoint of the map from a source to the state on Σ. So f = f* + F(w), with the prior f*, satisfies the
    source condition under which Tikhonov regularisation has its rate of convergence.

    Parameters
    ----------
    model : HeatModel
        The forward model.
    w : float, Function or UFL expression
        The flux of the backward problem. It may depend on the place and on `srcid.t`.
    boundary : int, tuple of int or "all", default "all"
        The tags of the observed boundary.

    Returns
    -------
    SourceFunction
        F(w), which varies in space and time over the whole body.

    Examples
    --------
    A unit flux at both ends builds up backwards from the final time.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 5))
    >>> srcid.study.source_condition(model, 1.0).power().round(6).tolist()
    [2.0, 1.6, 1.2, 0.8, 0.4]
    """
    flux = SourceSpace(model.geometry, model.time, Source("w", boundary=boundary))
    tested = flux.gather(flux.duration * flux.mass.apply(SourceTerm(flux, model.solver).interpolate(w)))
    term = SourceTerm(SourceSpace(model.geometry, model.time, Source()), model.solver)
    outputs = ObservationMatrix.at_vertices(model.geometry, flux.patch.vertices)
    dual = np.concatenate([np.zeros_like(tested[:1]), tested])
    return SourceFunction.from_rows(term, TimeSteppedOperator(model.solver.stepper, [term], outputs).adjoint(dual)[0])


@dataclass(frozen=True)
class Errors:
    """The errors of a solution against the exact one, as `error_norms` returns them.

    Attributes
    ----------
    state : float
        The error of the state in L²(Ω × (0, T)).
    boundary : float
        The error of the state in L²(Σ), on the observed boundary.
    source : float
        The error of the source in L² over its place and the time span.

    Examples
    --------
    A large weight keeps the source near its prior of zero, so the error is the norm of the true source.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> state = model.simulate(2.0)
    >>> solution = srcid.InverseProblem(model, srcid.study.boundary_data(state, model)).solve(weight=1e6)
    >>> round(float(srcid.study.error_norms(solution, state, 2.0).source), 2)
    2.0
    """

    state: float
    boundary: float
    source: float


def error_norms(solution: Solution, exact_state: State, exact_source: Value, boundary: Tags = "all") -> Errors:
    """Compute the paper's three L² errors on the solution's grid. Each time level stands for the step that it ends.

    Parameters
    ----------
    solution : Solution
        A solution with one sought source.
    exact_state : State
        The true temperature, on any mesh and time grid that cover the solution's.
    exact_source : float, Function or UFL expression
        The true source, in the sought source's unit.
    boundary : int, tuple of int or "all", default "all"
        The tags of the boundary on which the state's error is also measured.

    Returns
    -------
    Errors
        The errors of the `state`, of the state on the `boundary`, and of the `source`.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> state = model.simulate(2.0)
    >>> problem = srcid.InverseProblem(model, srcid.study.boundary_data(state, model), srcid.Source(varies="time"))
    >>> errors = srcid.study.error_norms(problem.solve(weight=1e-2), state, 2.0)
    >>> round(errors.state, 2), round(float(errors.source), 2)
    (0.04, 0.34)
    """
    model = solution.state.model
    require_cover(model.time, exact_state.model.time.levels, "the exact state")

    def norm(patch: Patch) -> float:
        difference = (_on_grid(solution.state, model, patch) - _on_grid(exact_state, model, patch))[1:]
        return float(np.sqrt(model.time.step * np.sum((patch.mass_root @ difference.T) ** 2)))

    return Errors(norm(_patch(model, None)), norm(_patch(model, boundary)), solution.source.distance(exact_source))


def orders(sizes: Sequence[float], errors: Sequence[float]) -> np.ndarray:
    """Compute the experimental order of convergence between each level of refinement and the next.

    Parameters
    ----------
    sizes : sequence of float
        The mesh size, time step or noise level h of each level.
    errors : sequence of float
        The error e of each level.

    Returns
    -------
    ndarray
        log(eₖ₊₁/eₖ) / log(hₖ₊₁/hₖ), which has one entry fewer than there are levels.

    Examples
    --------
    >>> srcid.study.orders([0.4, 0.2, 0.1], [0.16, 0.04, 0.02]).round(2).tolist()
    [2.0, 1.0]
    """
    return np.diff(np.log(errors)) / np.diff(np.log(sizes))
