"""A source as pyadjoint sees it: a control, and the derivative with respect to it."""

from collections.abc import Sequence
from typing import Any, Self

import firedrake as fd
import numpy as np
from pyadjoint import OverloadedType, no_annotations, stop_annotating

from ..errors import InputError, located
from ..forward.channels import Channels
from ..forward.couplings import Feed
from ..forward.description import Source
from ..forward.model import HeatModel
from ..forward.signals import Value
from ..taping import record_affine
from .spaces import SourceSpace


class _Vector(OverloadedType):
    _space: SourceSpace
    _rows: np.ndarray

    @classmethod
    def _of(cls, space: SourceSpace, rows: np.ndarray) -> Self:
        made = cls.__new__(cls)
        OverloadedType.__init__(made)
        made._space, made._rows = space, rows
        return made

    def __add__(self, other: Self) -> Self:
        if type(other) is not type(self):
            return NotImplemented
        return self._of(self._space, self._rows + other._rows_in(self._space))

    def __mul__(self, factor: float) -> Self:
        return self._of(self._space, self._rows * float(factor))

    def __sub__(self, other: Self) -> Self:
        return self + other * -1.0

    def __neg__(self) -> Self:
        return self * -1.0

    def copy(self) -> Self:
        return self._of(self._space, self._rows.copy())

    def _rows_in(self, space: SourceSpace) -> np.ndarray:
        if not (self._space.same_place(space) and self._space.source.varies == space.source.varies):
            raise InputError("the two sources differ in their mesh, their steps, their place or what they vary in.")
        return self._rows

    __rmul__ = _ad_mul = __mul__
    _ad_add = __add__
    _ad_copy = _ad_create_checkpoint = copy
    __array_ufunc__ = None  # so that NumPy scalars leave multiplication to this class

    def _ad_restore_at_checkpoint(self, checkpoint: Self) -> Self:
        return checkpoint

    @classmethod
    def _ad_init_object(cls, value: "_Vector") -> "_Vector":
        return value

    def _ad_dot(self, other: "_Vector", options: Any = None) -> float:
        return self._space.inner(self._rows, other._rows)

    def _ad_dim(self) -> int:
        return self._space.rows * self._space.width


class SourceCofunction(_Vector):
    """A derivative with respect to a source. Calling it on a SourceFunction gives the directional derivative."""

    # It is stored as its L² Riesz representer, which the adjoint state gives without any solve.

    def __call__(self, direction: "SourceFunction") -> float:
        return self._ad_dot(direction)

    def __iadd__(self, other: Self) -> Self:
        self._rows += other._rows_in(self._space)
        return self

    def riesz_representation(self) -> "SourceFunction":
        """The gradient in L²."""
        return SourceFunction._of(self._space, self._rows.copy())

    def _coefficients(self) -> np.ndarray:
        return self._space.duration * self._space.mass.apply(self._rows)


class SourceFunction(_Vector):
    """A value of a source's unknown: constant on each step, P1 in space. It can be a pyadjoint Control.

    Sums and multiples are new functions and are not taped.
    """

    _is_gradient = False

    @no_annotations
    def __init__(self, model: HeatModel, source: Source | None = None, value: Value = 0.0) -> None:
        super().__init__()
        self._space = SourceSpace(model, source or Source())
        self._rows = self._space.interpolate(value)

    @property
    def values(self) -> np.ndarray:
        """A writable view: (steps, vertices), (steps,) or (vertices,), with this rank's vertices of its place."""
        return self._rows if self._space.source.varies == "space-time" else self._rows.reshape(-1)

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the vertices in `values`."""
        return self._space.patch.points[self._space.patch.mine]

    @no_annotations
    def like(self, value: Value) -> "SourceFunction":
        """A function in the same space, from a number, an expression, or an array shaped as `values`."""
        with located("the source's value"):
            return self._of(self._space, rows_of(value, self._space))

    @no_annotations
    def at(self, step: int) -> Any:
        """A new Firedrake Function with the values on a step; zero away from the source's place."""
        space = self._space
        return space.geometry.function(space.everywhere(self._per_step()[[step]])[0], space.source.name)

    def sample(self, positions: Sequence[Any] | np.ndarray) -> np.ndarray:
        """The unknown at some points of its place: a row per step, a column per point."""
        channels = Channels.at_points(self._space.geometry, dict(enumerate(positions)), "point")
        return channels.combine(self._space.everywhere(self._per_step())[:, channels.local])

    @no_annotations
    def power(self) -> np.ndarray:
        """The integral of factor × unknown over its place, on each step."""
        return self._space.coupling.power(self._rows, self._space.time.steps)

    def inner(self, other: "SourceFunction") -> float:
        """The inner product of L² over the source's place and the time span."""
        return self._space.inner(self._rows, other._rows_in(self._space))

    def norm(self) -> float:
        return float(np.sqrt(self.inner(self)))

    @no_annotations
    def distance(self, other: Value) -> float:
        """The L² distance to another function, or to an expression at the vertices and the steps' middles."""
        if not isinstance(other, SourceFunction):
            return self._space.distance(self._rows, other)
        # A history or a steady shape is also a function of both space and time.
        for small, large in ((self, other), (other, self)):
            if large._space.source.varies == "space-time" and small._space.same_place(large._space):
                return self._of(large._space, large._rows - small._rows).norm()
        return (self - other).norm()

    def from_functions(self, functions: Sequence[Any]) -> "SourceFunction":
        """A function in the same space from P1 Functions, one per step (or one in all). This is taped."""
        space = self._space
        if space.uniform or len(functions) != space.rows:
            raise InputError(f"this needs a source that varies in space, and {space.rows} function(s).")
        if any(function.function_space() != space.geometry.space for function in functions):
            raise InputError("the functions must be P1 on the model's mesh.")

        def stack(given: list[Any]) -> list[Any]:
            zero = np.zeros(space.shape[1])
            return [self._of(space, np.array([zero if f is None else f.dat.data_ro[space.patch.local] for f in given]))]

        def unstack(duals: list[Any]) -> list[Any]:
            with stop_annotating():
                parts = [fd.Cofunction(space.geometry.space.dual()) for _ in functions]
            for part, row in zip(parts, duals[0]._coefficients()):
                part.dat.data[space.patch.local] = row
            return parts

        return record_affine(functions, stack, stack, unstack)[0]

    def _per_step(self) -> np.ndarray:
        return np.broadcast_to(self._rows, (self._space.time.steps, self._rows.shape[1]))

    def _feeds(self, model: HeatModel) -> list[Feed]:
        space = self._space if model is self._space.model else SourceSpace(model, self._space.source)
        return space.coupling.feeds(self._rows_in(space))

    def _ad_init_zero(self, dual: bool = False) -> _Vector:
        return (SourceCofunction if dual else SourceFunction)._of(self._space, np.zeros(self._space.shape))

    def _ad_convert_riesz(self, value: SourceCofunction, riesz_map: str | None = None) -> "SourceFunction":
        if riesz_map == "l2":
            return self._of(self._space, value._coefficients())
        if riesz_map not in (None, "L2"):
            raise InputError(f"the Riesz map is 'L2' or 'l2', not {riesz_map!r}.")
        gradient = value.riesz_representation()
        gradient._is_gradient = True
        return gradient

    @staticmethod
    def _ad_to_list(function: "SourceFunction") -> list[float]:
        # SciPy's line searches pair gradients with steps by the dot product, so a gradient goes to them
        # as the partial derivatives that it represents.
        space, rows = function._space, function._rows
        listed = SourceCofunction._of(space, rows)._coefficients() if function._is_gradient else rows
        return space.gather(listed).ravel().tolist()

    @staticmethod
    def _ad_assign_numpy(target: "SourceFunction", array: np.ndarray, offset: int) -> tuple["SourceFunction", int]:
        space, end = target._space, offset + target._ad_dim()
        target._rows = np.reshape(array[offset:end], (space.rows, -1))[:, space.mine]
        return target, end


def rows_of(value: Value, space: SourceSpace) -> np.ndarray:
    """A new array of a space's values, from any of the ways to give them."""
    if isinstance(value, SourceFunction):
        return value._rows_in(space).copy()
    if isinstance(value, np.ndarray) and value.ndim:
        if np.squeeze(value).shape != np.empty(space.shape, bool).squeeze().shape or not np.isfinite(value).all():
            raise InputError(f"an array must be finite and have {space.shape[0]} × {space.shape[1]} values.")
        return value.astype(float).reshape(space.shape)
    return space.interpolate(value)
