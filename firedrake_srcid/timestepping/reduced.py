"""The reduced model: time stepping with constant coefficients, in the few modes that the loads excite.

The state is split into a lifting, which has the initial and Dirichlet values, and a remainder, for which they are zero.
The remainder is expanded in the modes of a rational Krylov space (`krylov.py`). Each mode's amplitude then follows a
scalar recurrence, aⁿ = μ aⁿ⁻¹ + its share of the load, so a step needs no linear solve.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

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
from .reuse import slot_for
from .stepper import LevelCallback, TimeStepper

CANCELLED = 1e-13  # a load below this share of the terms that sum to it is rounding error, as in a body at rest
IN_SPAN = 1e-7  # a load lies in a span if less than this share is outside, which is what cancellation in it can leave
MOST_SEEDS_KEPT = 2  # times a run's own load vectors; a larger span would cost more to reduce than it saves


class StateSolver(Protocol):
    """A `TimeStepper`, or anything else that gives the same state at each time level."""

    def forward(
        self, load_terms: Sequence[LoadTerm], callbacks: Sequence[LevelCallback], homogeneous: bool = False
    ) -> None: ...


def lifting(stepper: TimeStepper, prescribed: Prescribed) -> LowRankField:
    """A field that has these initial and Dirichlet values, so that they are zero for the remainder of the state."""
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
    """The load B Uⁿ⁻¹ − A Uⁿ that the lifting U puts on the remainder of the state, with a row for each stage.

    A damped stage has (A + B)/2 in place of B.
    """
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
    """Merge the loads into as few as have the same sum: one for each linearly independent function of time.

    A load that is only rounding error, compared with `scale`, is dropped.
    """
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
    """The sum of these loads as a low-rank field, with a row for each stage."""
    amounts = np.reshape([load.amounts for load in loads], (len(loads), stepper.stages.count)).T
    return LowRankField(
        amounts, np.reshape([load.vector.array_r for load in loads], (len(loads), stepper.equation.nodes.size))
    )


def separable_loads(load_terms: Sequence[LoadTerm]) -> list[SeparableLoad] | None:
    """The load terms that are not zero throughout; or None, unless each is a function of time times one vector."""
    loads = [load_term for load_term in load_terms if isinstance(load_term, SeparableLoad)]
    return [load for load in loads if load.amounts.any()] if len(loads) == len(load_terms) else None


class _Found(NamedTuple):
    """Modes that an earlier run of a batch found, for these load vectors and a record of this many stages."""

    space: ModalSpace
    seeds: np.ndarray
    stages: int


def _modes_for(stepper: TimeStepper, seeds: np.ndarray, passes: int) -> ModalSpace | None:
    """Find the modes for these load vectors, unless an earlier run of a batch has found some that serve."""
    stages = stepper.stages.count
    step = stepper.matrices.step(stages - 1)
    slot = slot_for("modes", stepper.equation, [step.implicit, step.explicit])
    if earlier := slot.made:
        further = _outside_span(seeds, earlier.seeds, stepper.equation.geometry.comm)
        if not len(further) and stages <= earlier.stages:
            return earlier.space
        # Logs that start from other temperatures give other mixtures of the same few loads, so the span is extended.
        if len(earlier.seeds) + len(further) <= MOST_SEEDS_KEPT * len(seeds):
            seeds = np.vstack([earlier.seeds, further])
        slot.made = earlier = None  # its memory is needed
    space = modal_space(stepper, shifted_solvers(stepper), seeds, passes * stages)
    slot.made = space and _Found(space, seeds, stages)
    return space


def _outside_span(rows: np.ndarray, of: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Orthonormal rows that span what `rows` have outside the span of the rows `of`, by Gram–Schmidt."""
    basis = of[:0]
    known = 0
    for index, row in enumerate([*of, *rows], 1):
        size = np.sqrt(comm.allreduce(row @ row))
        for _ in range(2):  # twice is enough to be orthogonal to rounding
            row = row - comm.allreduce(basis @ row) @ basis
        if (left := np.sqrt(comm.allreduce(row @ row))) > IN_SPAN * size:
            basis = np.vstack([basis, row / left])
        known = len(basis) if index <= len(of) else known
    return basis[known:]


class Reduced:
    """A `StateSolver` that uses the reduced model.

    It falls back on time stepping where the model or the load terms do not allow a reduction, or where time stepping is
    cheaper.
    """

    def __init__(self, stepper: TimeStepper) -> None:
        self.stepper = stepper
        self.comm = stepper.equation.geometry.comm
        self._space: ModalSpace | None = None
        self._seeds = np.empty((0, stepper.equation.nodes.size))
        self._reduction_failed = False

    @cached_property
    def _given(self) -> tuple[LowRankField, list[SeparableLoad]] | None:
        """The lifting, and all loads except those of the sought sources.

        It is None if the known loads are not separable.
        """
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
        """The number of load vectors for which the present modes were found."""
        return 0 if self._space is None else len(self._seeds)

    def _covers(self, shapes: np.ndarray) -> bool:
        """Whether each of these load vectors is among those for which the present modes were found."""
        same = np.array([[np.array_equal(shape, seed) for seed in self._seeds] for shape in shapes], int)
        return bool(
            (self.comm.allreduce(same) == self.comm.size).reshape(len(shapes), len(self._seeds)).any(axis=1).all()
        )

    def prepare(self, loads: Sequence[SeparableLoad], passes: int = 1) -> ModalSpace | None:
        """Find the modes for these loads together with the known loads and the lifting's, or reuse the present ones.

        Returns None if that fails, or would cost more than `passes` passes of time stepping.
        """
        stepper = self.stepper
        too_quick = self._space is None and not is_worth_reducing(stepper.size, passes)
        if self._reduction_failed or too_quick or not is_reducible(stepper):
            return None
        seeds = as_field(stepper, [*loads, *(self._given[1] if self._given else ())]).shapes
        if self._space is not None and self._covers(seeds):
            return self._space
        if not len(seeds) or not reduced_model_pays(stepper.size, len(seeds), passes):
            return None
        self._space = None  # its memory is needed
        self._space = _modes_for(stepper, seeds, passes)
        self._seeds = seeds
        self._reduction_failed = self._space is None
        return self._space

    def _parts(self, load_terms: Sequence[LoadTerm], homogeneous: bool, passes: int = 1) -> list[LowRankField] | None:
        """Low-rank fields whose sum is the state, or None if time stepping must be used."""
        stepper = self.stepper
        loads = separable_loads(load_terms)
        if loads is None or (space := self.prepare(loads, passes)) is None or not (homogeneous or self._given):
            return None
        lifted = []
        if self._given and not homogeneous:
            lifted = [self._given[0]]
            loads = [*loads, *self._given[1]]
        driving = as_field(stepper, loads)
        drives = driving.amounts @ (self.comm.allreduce(driving.shapes @ space.basis.T) @ space.mixes.T)
        return [LowRankField(space.respond(stepper, drives) @ space.mixes, space.basis), *lifted]

    def state(self, load_terms: Sequence[LoadTerm], passes: int) -> LowRankField | None:
        """The state under these load terms, the known loads and the initial and Dirichlet values.

        It has as few shapes as it needs. Returns None if time stepping must be used.
        """
        return None if (parts := self._parts(load_terms, False, passes)) is None else _compact(parts)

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
    """Sum the parts and compress them, since one state needs far fewer shapes than the whole basis has."""
    moving, *lifted = parts
    size = float(np.linalg.norm(moving.amounts, axis=1).max()) or 1.0
    coefficients, basis = compress(moving.amounts / size)
    return joined(LowRankField(size * coefficients, basis @ moving.shapes), *lifted)
