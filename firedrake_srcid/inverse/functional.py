"""The `ReducedFunctional` that `solve` minimises: J(x) = ‖G x − d‖² + ρ ‖x‖², with ∇J = 2 G*(G x − d) + 2ρ x.

`record_functional` tapes G, the misfit and the penalty as one pyadjoint block each. The gradient is taken when
`optimisation/cg.py` calls `derivative()`, and is then updated by one `hessian()` in each iteration. Both run the tape
backwards and reach `Derivative.of_readings`, which applies G*: that call is the adjoint solve. It goes through
`operators/least_squares/maps.py` to the operator of the problem's gradient route.

The control is not a SourceFunction. It is x = f − f* for all sources at once, in compressed coordinates where there are
any. Its inner product is the penalty's, which for h1 takes a third of the iterations of L².
"""

from functools import cached_property
from typing import Self

import numpy as np
from pyadjoint import AdjFloat, Control, ReducedFunctional

from ..common.progress import Monitor
from ..common.taping import (
    AffineBlock,
    Immutable,
    SquareBlock,
    Taped,
    TapedArray,
    private_tape,
    record,
    squared_distance,
)
from ..operators.least_squares.maps import PenalisedMap, PreconditionedMap
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.cg import POINTS, STAGE


class _Vector(Immutable):
    """An array with the arithmetic that pyadjoint needs, and the inner product of its linear map."""

    def __init__(self, linear_map: PenalisedMap, array: np.ndarray) -> None:
        super().__init__()
        self.linear_map = linear_map
        self.array = array

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        """Return the array, which is all that a saved state keeps of a vector."""
        return self.array

    @cached_property
    def metric(self) -> np.ndarray:
        return self.linear_map.metric(self.array)

    def inner(self, other: "_Vector") -> float:
        return self.linear_map.pair(self.metric, other.array)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.linear_map, self.array + other.array)

    def _ad_mul(self, factor: float) -> Self:
        return type(self)(self.linear_map, factor * self.array)

    _ad_add = __add__


class Derivative(_Vector):
    """A derivative with respect to `Coordinates`, stored as its Riesz representer, which the adjoint gives directly."""

    @classmethod
    def of_readings(cls, linear_map: PenalisedMap, dual: np.ndarray) -> Self:
        """Carry a derivative with respect to the readings back to x. This is the adjoint solve, G* dual."""
        return cls(linear_map, linear_map.adjoint(dual))

    @classmethod
    def of_half_penalty(cls, linear_map: PenalisedMap, x: np.ndarray) -> Self:
        """Return the derivative of ‖x‖²/2, whose representer in the penalty's inner product is x itself."""
        return cls(linear_map, x)

    def gradient(self) -> np.ndarray:
        return self.array


class Entries(Derivative):
    """A derivative stored as the partial derivatives by the entries of x, for a preconditioner as the Riesz map."""

    linear_map: PreconditionedMap

    @classmethod
    def of_readings(cls, linear_map: PenalisedMap, dual: np.ndarray) -> Self:
        assert isinstance(linear_map, PreconditionedMap)
        return cls(linear_map, linear_map.transpose(dual))

    @classmethod
    def of_half_penalty(cls, linear_map: PenalisedMap, x: np.ndarray) -> Self:
        assert isinstance(linear_map, PreconditionedMap)
        return cls(linear_map, linear_map.penalty.apply(x))

    def inner(self, other: _Vector) -> float:
        return self.linear_map.controls.dot(self.array, other.array)

    def gradient(self) -> np.ndarray:
        return self.linear_map.precondition(self.array)


def _derivative_type(linear_map: PenalisedMap) -> type[Derivative]:
    return Entries if isinstance(linear_map, PreconditionedMap) else Derivative


class Coordinates(_Vector):
    """A value of the control x, in the coordinates of its linear map: nodal or compressed."""

    def _ad_dot(self, derivative: Derivative) -> float:
        return derivative.inner(self)

    def _ad_convert_riesz(self, derivative: Derivative, riesz_map: None = None) -> "Coordinates":
        return Coordinates(self.linear_map, derivative.gradient())

    def _ad_init_zero(self, dual: bool = False) -> _Vector:
        kind = _derivative_type(self.linear_map) if dual else Coordinates
        return kind(self.linear_map, np.zeros_like(self.array))


def record_functional(tikhonov: TikhonovProblem, weight: float) -> ReducedFunctional:
    """Record J on a tape of its own, and set its control to the paper's starting point f = 0, which is x = −f*."""
    prior = tikhonov.prior
    has_prior = tikhonov.controls.comm.allreduce(int(prior.any()))
    # Compressed coordinates span only the shapes that the outputs see. The start lies in that span only if f* = 0.
    linear_map = tikhonov.by_route if has_prior else tikhonov.by_route.smallest
    # For histories under l2, compressed coordinates and the paper's own iterates are worth more than a preconditioner.
    wanted = not (tikhonov.penalty.is_l2 and tikhonov.controls.histories)
    if wanted and (precondition := tikhonov.preconditioner(weight)):
        linear_map = PreconditionedMap(tikhonov.by_route, precondition)
    zero = Coordinates(linear_map, np.zeros(linear_map.size))
    with private_tape() as tape:
        control = Control(zero)
        (change,) = record(_forward_block(linear_map, zero, len(tikhonov.readings.data)), zero)
        (misfit,) = record(squared_distance(tikhonov.linearisation.data), change)
        (penalty,) = record(_penalty_block(linear_map), zero)
        functional = ReducedFunctional(misfit + AdjFloat(weight) * penalty, control, tape=tape)
    if has_prior:
        control.update(Coordinates(linear_map, -prior))
    return functional


def _forward_block(linear_map: PenalisedMap, zero: Coordinates, readings: int) -> AffineBlock:
    """Return the block for G, from x to the change of the weighted readings, by whichever method evaluates it."""

    def forward(given: Taped) -> Taped:
        return [TapedArray(np.zeros(readings) if given[0] is zero else linear_map.forward(given[0].array))]

    kind = _derivative_type(linear_map)
    return AffineBlock(forward, forward, lambda duals: [kind.of_readings(linear_map, duals[0].array)])


def _penalty_block(linear_map: PenalisedMap) -> SquareBlock:
    """Return the block for the penalty, which is ‖x‖² in the control's own inner product."""
    return SquareBlock(
        residual=lambda x: x,
        linear=lambda x: x,
        inner=Coordinates.inner,
        adjoint=lambda x, factor: _derivative_type(linear_map).of_half_penalty(linear_map, factor * x.array),
    )


def revive(monitor: Monitor, linear_map: PenalisedMap) -> None:
    """Turn the plain arrays of a saved conjugate gradient state back into `Coordinates` and a `Derivative`."""
    state = monitor.state(STAGE)
    riesz_map = monitor.state("riesz map")
    if isinstance(linear_map, PreconditionedMap) and not riesz_map:
        state.clear()  # a run that was saved without a preconditioner has farther to go than a fresh start
        riesz_map["preconditioned"] = True
    kinds: dict[str, type[_Vector]] = {**dict.fromkeys(POINTS, Coordinates), "derivative": _derivative_type(linear_map)}
    for name, kind in kinds.items():
        if isinstance(state.get(name), np.ndarray):
            state[name] = kind(linear_map, state[name])
