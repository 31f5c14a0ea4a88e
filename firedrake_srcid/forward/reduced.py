"""A march of a model with constant coefficients, evaluated in the few modes that its loads excite."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from mpi4py import MPI

from ..compression import compress
from ..cost_model import is_worth_reducing, reduced_model_pays
from .channels import Recorder
from .couplings import Feed, Load
from .fields import Field, joined, read, show
from .krylov import ModalSpace, is_reducible, modal_space, shifted_solvers
from .linear import applied, vector_over
from .march import March, Watcher
from .start import Prescribed

CANCELLED = 1e-13  # of the terms of a load: a smaller sum is their rounding, as in a body that is at rest


class Stepper(Protocol):
    """A `March`, or something that gives the same levels."""

    def forward(self, feeds: Sequence[Feed], watchers: Sequence[Watcher], homogeneous: bool = False) -> None: ...


def lifting(march: March, prescribed: Prescribed) -> Field:
    """A field with these initial and fixed values, so that the rest of the state has none."""
    comm, changes = march.equation.geometry.comm, prescribed.fixed - prescribed.fixed[0]
    amounts, shapes = np.ones((len(changes), 1)), prescribed.initial[None]
    if size := float(np.sqrt(comm.allreduce(np.einsum("ij,ij->i", changes, changes)).max())):
        coefficients, basis = compress(changes / size, comm.allreduce)
        of_fixed = np.zeros((len(basis), shapes.shape[1]))
        of_fixed[:, march.equation.fixed_nodes] = basis
        amounts, shapes = np.hstack([amounts, size * coefficients]), np.vstack([shapes, of_fixed])
    return Field(amounts, shapes)


def lifted_loads(march: March, lifted: Field) -> Field:
    """B Uⁿ⁻¹ − A Uⁿ of a field, with a row for each stage. A damped stage has (A + B)/2 in place of B."""
    step, comm = march.operators.step(march.stages.count - 1), march.equation.geometry.comm
    of_a, of_b = (
        [applied(matrix.mult, shape, comm) for shape in lifted.shapes] for matrix in (step.implicit, step.explicit)
    )
    halved = np.where(march.stages.share < 1, 0.5, 0.0)[:, None]
    old, new = lifted.amounts[:-1], lifted.amounts[1:]
    return Field(np.hstack([halved * old - new, (1 - halved) * old]), np.array([*of_a, *of_b]))


def _merged(march: March, loads: Field, scale: float) -> list[Load]:
    """As few loads as do the same: one for each independent course in time, unless it is only rounding of the scale."""
    comm, fixed = march.equation.geometry.comm, march.equation.fixed_nodes
    sizes = np.abs(loads.amounts).max(axis=0)
    courses, strengths, mixes = np.linalg.svd(loads.amounts / np.where(sizes, sizes, 1.0), full_matrices=False)
    shapes = (strengths[:, None] * mixes * sizes) @ loads.shapes
    if fixed is not None:
        shapes[:, fixed] = 0.0
    merged = []
    for course, shape in zip(courses.T, shapes[strengths > CANCELLED * strengths[0]]):
        if comm.allreduce(np.abs(shape).max(initial=0.0), MPI.MAX) * np.abs(course).max() > CANCELLED * scale:
            merged.append(Load(course, vector_over(shape, comm)))
    return merged


def as_field(march: March, loads: Sequence[Load]) -> Field:
    """With a row for each stage."""
    amounts = np.reshape([load.amounts for load in loads], (len(loads), march.stages.count)).T
    return Field(amounts, np.reshape([load.vector.array_r for load in loads], (len(loads), march.equation.nodes.size)))


def only_loads(feeds: Sequence[Feed]) -> list[Load] | None:
    """Those that are not idle, if all are a course in time times one vector."""
    loads = [feed for feed in feeds if isinstance(feed, Load)]
    return [load for load in loads if load.amounts.any()] if len(loads) == len(feeds) else None


class Reduced:
    """It marches after all where the model or the feeds do not allow it, or where that is cheaper."""

    def __init__(self, march: March) -> None:
        self.march, self.comm = march, march.equation.geometry.comm
        self._space: ModalSpace | None = None
        self._seeds, self._gave_way = np.empty((0, march.equation.nodes.size)), False

    @cached_property
    def _given(self) -> tuple[Field, list[Load]] | None:
        """The lifting of what is prescribed, and all loads but the sought sources'."""
        march = self.march
        if (supply := only_loads(march.operators.supply.feeds())) is None:
            return None
        lifted = lifting(march, march.start.prescribed)
        diagonal = march.operators.step(0).implicit.getDiagonal().array_r
        sizes = np.abs(lifted.amounts).max(axis=0) @ np.abs(lifted.shapes)
        scale = self.comm.allreduce(np.abs(diagonal * sizes).max(initial=0.0), MPI.MAX)
        return lifted, _merged(march, joined(lifted_loads(march, lifted), as_field(march, supply)), scale)

    @property
    def loads(self) -> int:
        """How many its present modes were found for."""
        return 0 if self._space is None else len(self._seeds)

    def _covers(self, shapes: np.ndarray) -> bool:
        same = np.array([[np.array_equal(shape, seed) for seed in self._seeds] for shape in shapes], int)
        return bool(
            (self.comm.allreduce(same) == self.comm.size).reshape(len(shapes), len(self._seeds)).any(axis=1).all()
        )

    def prepare(self, loads: Sequence[Load], marches: int = 1) -> ModalSpace | None:
        """The space for these loads and all that is given, if it costs less than so many marches."""
        march = self.march
        too_quick = self._space is None and not is_worth_reducing(march.size, marches)
        if self._gave_way or too_quick or not is_reducible(march):
            return None
        seeds = as_field(march, [*loads, *(self._given[1] if self._given else ())]).shapes
        if self._space is not None and self._covers(seeds):
            return self._space
        if not len(seeds) or not reduced_model_pays(march.size, len(seeds), marches):
            return None
        self._space = None  # its memory is needed
        self._space, self._seeds = (
            modal_space(march, shifted_solvers(march), seeds, marches * march.stages.count),
            seeds,
        )
        self._gave_way = self._space is None
        return self._space

    def _parts(self, feeds: Sequence[Feed], homogeneous: bool, marches: int = 1) -> list[Field] | None:
        """Fields whose sum is the state."""
        march, loads = self.march, only_loads(feeds)
        if loads is None or (space := self.prepare(loads, marches)) is None or not (homogeneous or self._given):
            return None
        lifted = []
        if self._given and not homogeneous:
            lifted, loads = [self._given[0]], [*loads, *self._given[1]]
        driving = as_field(march, loads)
        drives = driving.amounts @ (self.comm.allreduce(driving.shapes @ space.basis.T) @ space.mixes.T)
        return [Field(space.respond(march, drives) @ space.mixes, space.basis), *lifted]

    def state(self, feeds: Sequence[Feed], marches: int) -> Field | None:
        """With all that is given, in as few shapes as it needs. None if it must be marched."""
        return None if (parts := self._parts(feeds, False, marches)) is None else _compact(parts)

    def forward(self, feeds: Sequence[Feed], watchers: Sequence[Watcher], homogeneous: bool = False) -> None:
        if (parts := self._parts(feeds, homogeneous)) is None:
            return self.march.forward(feeds, watchers, homogeneous)
        for recorder in watchers:
            if isinstance(recorder, Recorder):
                recorder.readings()[:] = sum(read(self.march, part, recorder.channels) for part in parts)
        if of_state := [watch for watch in watchers if not isinstance(watch, Recorder)]:
            show(self.march, _compact(parts), of_state)


def _compact(parts: Sequence[Field]) -> Field:
    """One state has far fewer shapes than all responses together."""
    moving, *lifted = parts
    size = float(np.linalg.norm(moving.amounts, axis=1).max()) or 1.0
    coefficients, basis = compress(moving.amounts / size)
    return joined(Field(size * coefficients, basis @ moving.shapes), *lifted)
