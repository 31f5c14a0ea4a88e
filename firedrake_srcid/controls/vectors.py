"""The vector-space interface that pyadjoint and its optimisers (SciPy, TAO and ROL) need.

`SourceVector` is the base both of a source's values and of the derivatives with respect to them.
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import OverloadedType

from ..common.errors import InputError
from .spaces import SourceSpace
from .terms import SourceTerm


class SourceVector(OverloadedType):
    """An array of `rows` in a source's space. Subclasses give it `+`, `*` and `_ad_dot`."""

    term: SourceTerm
    rows: np.ndarray
    __array_ufunc__ = None  # so that NumPy's scalars leave multiplication to this class

    @classmethod
    def from_rows(cls, term: SourceTerm, rows: np.ndarray) -> Self:
        made = cls.__new__(cls)
        OverloadedType.__init__(made)
        made.term = term
        made.rows = rows
        return made

    @property
    def source_space(self) -> SourceSpace:
        return self.term.space

    def rows_in(self, space: SourceSpace) -> np.ndarray:
        if not (self.source_space.same_place(space) and self.source_space.same_kind(space)):
            raise InputError("the two sources differ in their mesh, their steps, their place or what they vary in.")
        return self.rows

    def __add__(self, other: Self) -> Self:
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        raise NotImplementedError

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __neg__(self) -> Self:
        return self * -1.0

    def __rmul__(self, factor: float) -> Self:
        return self * factor

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor)

    def copy(self) -> Self:
        """Make an independent copy. This operation is taped.

        Returns
        -------
        SourceFunction
            A new object of the same type, in the same space and with the same values.
        """
        return self * 1.0

    def _overwrite(self, other: Self) -> Self:
        self.rows[...] = other.rows
        return self

    def _ad_add(self, other: Self) -> Self:
        return self + other

    def _ad_mul(self, factor: float) -> Self:
        return self * factor

    def _ad_iadd(self, other: Self) -> Self:
        return self._overwrite(self + other)

    def _ad_imul(self, factor: float) -> Self:
        return self._overwrite(self * factor)

    def _ad_create_checkpoint(self) -> Self:
        return self.from_rows(self.term, self.rows.copy())

    _ad_copy = _ad_create_checkpoint

    def _ad_restore_at_checkpoint(self, checkpoint: Self) -> Self:
        return checkpoint

    @classmethod
    def _ad_init_object(cls, value: "SourceVector") -> "SourceVector":
        return value

    def _ad_dim(self) -> int:
        return self.source_space.size

    def entries(self) -> np.ndarray:
        """The numbers that optimisers see. A derivative's are paired with a function's by the dot product."""
        return self.rows

    def _set_entries(self, entries: np.ndarray) -> None:
        self.rows[...] = entries

    def _ad_to_petsc(self, vec: PETSc.Vec | None = None) -> PETSc.Vec:
        space = self.source_space
        mine = self.entries().ravel()
        # Every rank has a copy of a replicated source, but it must count only once.
        if space.replicated and space.geometry.comm.rank:
            mine = mine[:0]
        if vec is None:
            vec = PETSc.Vec().createMPI((len(mine), space.size), comm=space.geometry.comm)
        vec.array[:] = mine
        return vec

    def _ad_from_petsc(self, vec: PETSc.Vec) -> None:
        space = self.source_space
        mine = vec.array_r.copy()
        self._set_entries((space.geometry.comm.bcast(mine) if space.replicated else mine).reshape(space.shape))

    def _reduce(self, combine: Callable[[float, float], float], result: float) -> float:
        for value in self.source_space.gather(self.rows).flat:
            result = combine(value, result)
        return result

    def _applyUnary(self, operation: Callable[[float], float]) -> None:
        self.rows[...] = np.vectorize(operation, otypes=[float])(self.rows)

    def _applyBinary(self, operation: Callable[[float, float], float], other: Self) -> None:
        self.rows[...] = np.vectorize(operation, otypes=[float])(self.rows, other.rows_in(self.source_space))
