"""Tools for numerical studies: synthetic data, error norms, and experimental orders."""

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
    grid = state.model.time
    position = in_steps(grid, times)
    if position.min() < 0 or position.max() > grid.steps:
        raise InputError(f"the state runs from t = {grid.start:g} to {grid.end:g} only.")
    return interpolation(np.arange(grid.steps + 1.0), position, hold=False) @ rows


def _patch(model: HeatModel, boundary: Tags | None) -> Patch:
    return Patch.of(model.geometry, BODY if boundary is None else model.geometry.resolve(boundary, True))


def _on_grid(state: State, model: HeatModel, patch: Patch) -> np.ndarray:
    """A state of any mesh and steps, at a patch's vertices and the model's levels."""
    if state.model.mesh is model.mesh:
        rows = patch.geometry.gather(state.values)[:, patch.vertices]
    else:
        rows = state.sample(patch.points)
    return _at_times(state, rows, model.time.levels)


def boundary_data(state: State, model: HeatModel, boundary: Tags = "all", between: str = "linear") -> BoundaryField:
    """Exact readings at `model`'s boundary vertices and time levels, of a state that may be on a finer grid."""
    patch = _patch(model, boundary)
    return BoundaryField(
        model.time.levels, patch.points, _on_grid(state, model, patch), boundary=boundary, between=between
    )


def sensor_data(
    state: State, positions: Sequence[ArrayLike], times: ArrayLike, noise: float = 0.0, seed: int = 0
) -> list[Sensor]:
    """Sensors T1, T2, ... that read a state at these times, with Gaussian noise that they do not declare."""
    readings = _at_times(state, state.sample(positions), np.asarray(times, float))
    readings += noise * np.random.default_rng(seed).standard_normal(readings.shape)
    return [
        Sensor(f"T{n}", position, times, values) for n, (position, values) in enumerate(zip(positions, readings.T), 1)
    ]


@no_annotations
def add_noise(
    data: BoundaryField, model: HeatModel, delta: float, seed: int = 0, distribution: str = "uniform"
) -> BoundaryField:
    """Add noise of norm `delta` in L²(Σ): "uniform" on [0, 1] before scaling, as in the paper, or "gaussian"."""
    require_choice(distribution, ("uniform", "gaussian"), "distribution")
    random = np.random.default_rng(seed)
    shape = np.shape(data.values)
    noise = random.random(shape) if distribution == "uniform" else random.standard_normal(shape)
    size = np.linalg.norm(FieldObservation(model.solver.equation, replace(data, values=noise)).data)
    return replace(data, values=np.asarray(data.values) + delta / size * noise)


@no_annotations
def source_condition(model: HeatModel, w: Value, boundary: Tags = "all") -> SourceFunction:
    """The paper's F(w): the backward solution with the flux w on the observed boundary, as a source."""
    flux = SourceSpace(model.geometry, model.time, Source("w", boundary=boundary))
    tested = flux.gather(flux.duration * flux.mass.apply(SourceTerm(flux, model.solver).interpolate(w)))
    term = SourceTerm(SourceSpace(model.geometry, model.time, Source()), model.solver)
    outputs = ObservationMatrix.at_vertices(model.geometry, flux.patch.vertices)
    dual = np.concatenate([np.zeros_like(tested[:1]), tested])
    return SourceFunction.from_rows(term, TimeSteppedOperator(model.solver.stepper, [term], outputs).adjoint(dual)[0])


@dataclass(frozen=True)
class Errors:
    state: float  # in L²(Ω × (0, T))
    boundary: float  # of the state, in L²(Σ)
    source: float  # in L²(Ω × (0, T))


def error_norms(solution: Solution, exact_state: State, exact_source: Value, boundary: Tags = "all") -> Errors:
    """The paper's three errors, on the solution's grid. Each level stands for the step that it ends."""
    model = solution.state.model
    require_cover(model.time, exact_state.model.time.levels, "the exact state")

    def norm(patch: Patch) -> float:
        difference = (_on_grid(solution.state, model, patch) - _on_grid(exact_state, model, patch))[1:]
        return float(np.sqrt(model.time.step * np.sum((patch.mass_root @ difference.T) ** 2)))

    return Errors(norm(_patch(model, None)), norm(_patch(model, boundary)), solution.source.distance(exact_source))


def orders(sizes: Sequence[float], errors: Sequence[float]) -> np.ndarray:
    """The experimental order of convergence between each level and the next."""
    return np.diff(np.log(errors)) / np.diff(np.log(sizes))
