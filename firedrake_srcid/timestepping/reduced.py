"""A march of a model with constant coefficients, evaluated in the few modes that its loads excite."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from ..common.compression import compress
from ..common.cost_model import is_worth_reducing, reduced_model_pays
from ..model.observation_matrix import Recorder
from .conditions import Prescribed
from .krylov import ModalSpace, is_reducible, modal_space, shifted_solvers
from .linear_solvers import applied, vector_over
from .loads import LoadTerm, SeparableLoad
from .low_rank import LowRankField, joined, read, show
from .stepper import LevelCallback, TimeStepper

CANCELLED = 1e-13  # of the terms of a load: a smaller sum is their rounding, as in a body that is at rest


class StateSolver(Protocol):
    """A `TimeStepper`, or something that gives the same levels."""

    def forward(
        self, load_terms: Sequence[LoadTerm], callbacks: Sequence[LevelCallback], homogeneous: bool = False
    ) -> None: ...


def lifting(stepper: TimeStepper, prescribed: Prescribed) -> LowRankField:
    """A field with these initial and fixed values, so that the rest of the state has none."""
    comm = stepper.equation.geometry.comm
    changes = prescribed.dirichlet - prescribed.dirichlet[0]
    amounts = np.ones((len(changes), 1))
    shapes = prescribed.initial[None]
    if size := float(np.sqrt(comm.allreduce(np.einsum("ij,ij->i", changes, changes)).max())):
        coefficients, basis = compress(changes / size, comm.allreduce)
        of_dirichlet = np.zeros((len(basis), shapes.shape[1]))
        of_dirichlet[:, stepper.equation.dirichlet_nodes] = basis
        amounts = np.hstack([amounts, size * coefficients])
        shapes = np.vstack([shapes, of_dirichlet])
    return LowRankField(amounts, shapes)


def lifted_loads(stepper: TimeStepper, lifted: LowRankField) -> LowRankField:
    """B Uⁿ⁻¹ − A Uⁿ of a field, with a row for each stage. A damped stage has (A + B)/2 in place of B."""
    step = stepper.matrices.step(stepper.stages.count - 1)
    comm = stepper.equation.geometry.comm
    of_a, of_b = (
        [applied(matrix.mult, shape, comm) for shape in lifted.shapes] for matrix in (step.implicit, step.explicit)
    )
    halved = np.where(stepper.stages.share < 1, 0.5, 0.0)[:, None]
    old = lifted.amounts[:-1]
    new = lifted.amounts[1:]
    return LowRankField(np.hstack([halved * old - new, (1 - halved) * old]), np.array([*of_a, *of_b]))


def _merged(stepper: TimeStepper, loads: LowRankField, scale: float) -> list[SeparableLoad]:
    """As few loads as do the same: one for each independent course in time, unless it is only rounding of the scale."""
    comm = stepper.equation.geometry.comm
    dirichlet = stepper.equation.dirichlet_nodes
    sizes = np.abs(loads.amounts).max(axis=0)
    courses, strengths, mixes = np.linalg.svd(loads.amounts / np.where(sizes, sizes, 1.0), full_matrices=False)
    shapes = (strengths[:, None] * mixes * sizes) @ loads.shapes
    if dirichlet is not None:
        shapes[:, dirichlet] = 0.0
    merged = []
    for course, shape in zip(courses.T, shapes[strengths > CANCELLED * strengths[0]]):
        if comm.allreduce(np.abs(shape).max(initial=0.0), MPI.MAX) * np.abs(course).max() > CANCELLED * scale:
            merged.append(SeparableLoad(course, vector_over(shape, comm)))
    return merged


def as_field(stepper: TimeStepper, loads: Sequence[SeparableLoad]) -> LowRankField:
    """With a row for each stage."""
    amounts = np.reshape([load.amounts for load in loads], (len(loads), stepper.stages.count)).T
    return LowRankField(
        amounts, np.reshape([load.vector.array_r for load in loads], (len(loads), stepper.equation.nodes.size))
    )


def separable_loads(load_terms: Sequence[LoadTerm]) -> list[SeparableLoad] | None:
    """Those that are not idle, if all are a course in time times one vector."""
    loads = [load_term for load_term in load_terms if isinstance(load_term, SeparableLoad)]
    return [load for load in loads if load.amounts.any()] if len(loads) == len(load_terms) else None


class Reduced:
    """It marches after all where the model or the feeds do not allow it, or where that is cheaper."""

    def __init__(self, stepper: TimeStepper) -> None:
        self.stepper = stepper
        self.comm = stepper.equation.geometry.comm
        self._space: ModalSpace | None = None
        self._seeds = np.empty((0, stepper.equation.nodes.size))
        self._gave_way = False

    @cached_property
    def _given(self) -> tuple[LowRankField, list[SeparableLoad]] | None:
        """The lifting of what is prescribed, and all loads but the sought sources'."""
        stepper = self.stepper
        if (known_load := separable_loads(stepper.matrices.known_load.load_terms())) is None:
            return None
        lifted = lifting(stepper, stepper.conditions.prescribed)
        diagonal = stepper.matrices.step(0).implicit.getDiagonal().array_r
        sizes = np.abs(lifted.amounts).max(axis=0) @ np.abs(lifted.shapes)
        scale = self.comm.allreduce(np.abs(diagonal * sizes).max(initial=0.0), MPI.MAX)
        return lifted, _merged(stepper, joined(lifted_loads(stepper, lifted), as_field(stepper, known_load)), scale)

    @property
    def loads(self) -> int:
        """How many its present modes were found for."""
        return 0 if self._space is None else len(self._seeds)

    def _covers(self, shapes: np.ndarray) -> bool:
        same = np.array([[np.array_equal(shape, seed) for seed in self._seeds] for shape in shapes], int)
        return bool(
            (self.comm.allreduce(same) == self.comm.size).reshape(len(shapes), len(self._seeds)).any(axis=1).all()
        )

    def prepare(self, loads: Sequence[SeparableLoad], marches: int = 1) -> ModalSpace | None:
        """The space for these loads and all that is given, if it costs less than so many marches."""
        stepper = self.stepper
        too_quick = self._space is None and not is_worth_reducing(stepper.size, marches)
        if self._gave_way or too_quick or not is_reducible(stepper):
            return None
        seeds = as_field(stepper, [*loads, *(self._given[1] if self._given else ())]).shapes
        if self._space is not None and self._covers(seeds):
            return self._space
        if not len(seeds) or not reduced_model_pays(stepper.size, len(seeds), marches):
            return None
        self._space = None  # its memory is needed
        self._space = modal_space(stepper, shifted_solvers(stepper), seeds, marches * stepper.stages.count)
        self._seeds = seeds
        self._gave_way = self._space is None
        return self._space

    def _parts(self, load_terms: Sequence[LoadTerm], homogeneous: bool, marches: int = 1) -> list[LowRankField] | None:
        """Fields whose sum is the state."""
        stepper = self.stepper
        loads = separable_loads(load_terms)
        if loads is None or (space := self.prepare(loads, marches)) is None or not (homogeneous or self._given):
            return None
        lifted = []
        if self._given and not homogeneous:
            lifted = [self._given[0]]
            loads = [*loads, *self._given[1]]
        driving = as_field(stepper, loads)
        drives = driving.amounts @ (self.comm.allreduce(driving.shapes @ space.basis.T) @ space.mixes.T)
        return [LowRankField(space.respond(stepper, drives) @ space.mixes, space.basis), *lifted]

    def state(self, load_terms: Sequence[LoadTerm], marches: int) -> LowRankField | None:
        """With all that is given, in as few shapes as it needs. None if it must be marched."""
        return None if (parts := self._parts(load_terms, False, marches)) is None else _compact(parts)

    def forward(
        self, load_terms: Sequence[LoadTerm], callbacks: Sequence[LevelCallback], homogeneous: bool = False
    ) -> None:
        if (parts := self._parts(load_terms, homogeneous)) is None:
            return self.stepper.forward(load_terms, callbacks, homogeneous)
        for recorder in callbacks:
            if isinstance(recorder, Recorder):
                recorder.readings()[:] = sum(read(self.stepper, part, recorder.outputs) for part in parts)
        if of_state := [callback for callback in callbacks if not isinstance(callback, Recorder)]:
            show(self.stepper, _compact(parts), of_state)


def _compact(parts: Sequence[LowRankField]) -> LowRankField:
    """One state has far fewer shapes than all responses together."""
    moving, *lifted = parts
    size = float(np.linalg.norm(moving.amounts, axis=1).max()) or 1.0
    coefficients, basis = compress(moving.amounts / size)
    return joined(LowRankField(size * coefficients, basis @ moving.shapes), *lifted)
