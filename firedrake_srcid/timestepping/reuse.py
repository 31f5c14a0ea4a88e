"""Lets the runs of a batch reuse each other's factorisations and reduced models.

Runs may differ in any key, so what they can share is recognised from the assembled matrices themselves. Outside
`Reusable.for_a_run`, nothing is kept.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..model.equation import Equation
from .linear_solvers import applied

Made = TypeVar("Made")

ROUNDING = 1e-13  # matrices whose rows differ by less than this share are the same, as for steps of 0.1 and 0.3 / 3


@dataclass
class Slot(Generic[Made]):
    """The place of what is made from one set of matrices. It is empty until a run has made that."""

    settings: object
    products: np.ndarray  # of each matrix with a fixed random vector
    made: Made | None = None
    used: bool = True

    def get(self, make: Callable[[], Made]) -> Made:
        if self.made is None:
            self.made = make()
        return self.made


_slots: ContextVar[list[Slot] | None] = ContextVar("slots", default=None)


class Reusable:
    """What the last run of a batch has made. Whatever a run does not use is dropped when it ends."""

    def __init__(self) -> None:
        self._slots: list[Slot] = []

    @contextmanager
    def for_a_run(self) -> Iterator[None]:
        for slot in self._slots:
            slot.used = False
        token = _slots.set(self._slots)
        try:
            yield
        finally:
            _slots.reset(token)
            self._slots = [slot for slot in self._slots if slot.used]


def slot_for(settings: object, equation: Equation, matrices: Sequence[PETSc.Mat]) -> Slot[Any]:
    """The slot for these matrices under the equation's Dirichlet conditions. `settings` are compared by equality."""
    if (slots := _slots.get()) is None:
        return Slot(settings, np.empty(0))
    comm = equation.geometry.comm
    dirichlet = equation.dirichlet_nodes
    settings = settings, equation.geometry.mesh, None if dirichlet is None else dirichlet.tolist()
    vector = np.random.default_rng(comm.rank).random(equation.nodes.size)
    products = np.array([applied(matrix.mult, vector, comm) for matrix in matrices])
    allowed = ROUNDING * np.abs(matrices[0].getDiagonal().array_r)
    for slot in slots:
        alike = slot.settings == settings and slot.products.shape == products.shape
        if comm.allreduce(bool(alike and np.all(np.abs(slot.products - products) <= allowed)), MPI.LAND):
            slot.used = True
            return slot
    slots.append(Slot(settings, products))
    return slots[-1]
