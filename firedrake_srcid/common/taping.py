"""The generic blocks that this package puts on pyadjoint's tape: affine maps, bilinear maps and squared norms.

Each block is built from a few callables, from which it gets its recomputation, its tangent linear model, its adjoint
and its Hessian action. A seed is the adjoint value of one of a block's outputs. In the Hessian methods, `seeds` are the
second-order adjoint values and `first_seeds` the first-order ones.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, TypeVar

import numpy as np
from firedrake import Function
from mpi4py import MPI
from pyadjoint import (
    AdjFloat,
    Block,
    OverloadedType,
    Tape,
    annotate_tape,
    continue_annotation,
    get_working_tape,
    set_working_tape,
    stop_annotating,
)
from pyadjoint.block_variable import BlockVariable

Taped = list[OverloadedType]  # one value, tangent or derivative for each input or output; None stands for zero
ListMap = Callable[[Taped], Taped]
Residual = TypeVar("Residual")
PairMap = Callable[[OverloadedType, OverloadedType], OverloadedType]


@contextmanager
def private_tape() -> Iterator[Tape]:
    """Record on a new tape, and leave the caller's tape and annotation as they were."""
    with set_working_tape() as tape, stop_annotating():
        continue_annotation()
        yield tape


class Immutable(OverloadedType):
    """A value that is never changed, and so is its own checkpoint and its own copy."""

    def _ad_create_checkpoint(self) -> "Immutable":
        return self

    _ad_copy = _ad_create_checkpoint

    def _ad_restore_at_checkpoint(self, checkpoint: "Immutable") -> "Immutable":
        return checkpoint

    @classmethod
    def _ad_init_object(cls, value: "Immutable") -> "Immutable":
        return value


class TapedArray(Immutable):
    """An array that is the same on every rank."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__()
        self.array = array

    def __add__(self, other: "TapedArray") -> "TapedArray":
        return TapedArray(self.array + other.array)

    def __mul__(self, factor: float) -> "TapedArray":
        return self if factor == 1 else TapedArray(self.array * factor)

    _ad_mul = __mul__


class WholeBlock(Block):
    """A block whose `prepare_` methods find the results for all inputs or outputs at once, as a list."""

    def recompute_component(self, inputs: Taped, variable: BlockVariable, index: int, prepared: Taped) -> object:
        return prepared[index]

    def evaluate_adj_component(
        self, inputs: Taped, seeds: Taped, variable: BlockVariable, index: int, prepared: Taped
    ) -> object:
        return prepared[index]

    evaluate_tlm_component = evaluate_adj_component

    def evaluate_hessian_component(
        self,
        inputs: Taped,
        seeds: Taped,
        first_seeds: Taped,
        variable: BlockVariable,
        index: int,
        relevant: object,
        prepared: Taped,
    ) -> object:
        return prepared[index]

    def tangents(self) -> Taped:
        return [dependency.tlm_value for dependency in self.get_dependencies()]


class AffineBlock(WholeBlock):
    """The block of an affine map `value`. `tangent` is its linear part, and `adjoint` the transpose of that."""

    def __init__(self, value: ListMap, tangent: ListMap, adjoint: ListMap) -> None:
        super().__init__()
        self.value = value
        self.tangent = tangent
        self.adjoint = adjoint

    def prepare_recompute_component(self, inputs: Taped, *_: object) -> Taped:
        return self.value(inputs)

    def prepare_evaluate_tlm(self, inputs: Taped, tangents: Taped, *_: object) -> Taped:
        return self.tangent(tangents)

    def prepare_evaluate_adj(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        return self.adjoint(seeds)

    prepare_evaluate_hessian = prepare_evaluate_adj  # an affine map has no curvature of its own


class BilinearBlock(WholeBlock):
    """The block of a bilinear map `product(a, b)`, with its transposes `by_left(seed, b)` and `by_right(seed, a)`."""

    def __init__(self, product: PairMap, by_left: PairMap, by_right: PairMap) -> None:
        super().__init__()
        self.product = product
        self.by_left = by_left
        self.by_right = by_right

    def value(self, inputs: Taped) -> Taped:
        return [self.product(*inputs)]

    def prepare_recompute_component(self, inputs: Taped, *_: object) -> Taped:
        return self.value(inputs)

    def prepare_evaluate_tlm(self, inputs: Taped, tangents: Taped, *_: object) -> Taped:
        pairs = (tangents[0], inputs[1]), (inputs[0], tangents[1])
        terms = [self.product(a, b) for a, b in pairs if a is not None and b is not None]
        return [sum(terms[1:], terms[0])]

    def prepare_evaluate_adj(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        return [self.by_left(seeds[0], inputs[1]), self.by_right(seeds[0], inputs[0])]

    def prepare_evaluate_hessian(self, inputs: Taped, seeds: Taped, first_seeds: Taped, *_: object) -> Taped:
        left, right = self.prepare_evaluate_adj(inputs, seeds)
        left_tangent, right_tangent = self.tangents()
        if right_tangent is not None:
            left = left + self.by_left(first_seeds[0], right_tangent)
        if left_tangent is not None:
            right = right + self.by_right(first_seeds[0], left_tangent)
        return [left, right]


class SquareBlock(WholeBlock, Generic[Residual]):
    """The block of a squared norm ‖L x − d‖².

    It is given by `residual(x)` = L x − d, `linear(x)` = L x, the inner product, and `adjoint(r, factor)` = factor L*r.
    """

    def __init__(
        self,
        residual: Callable[[OverloadedType], Residual],
        linear: Callable[[OverloadedType], Residual],
        inner: Callable[[Residual, Residual], float],
        adjoint: Callable[[Residual, float], OverloadedType],
    ) -> None:
        super().__init__()
        self.residual = residual
        self.linear = linear
        self.inner = inner
        self.adjoint = adjoint

    def value(self, inputs: Taped) -> Taped:
        residual = self.residual(inputs[0])
        return [AdjFloat(self.inner(residual, residual))]

    def prepare_recompute_component(self, inputs: Taped, *_: object) -> Taped:
        return self.value(inputs)

    def prepare_evaluate_tlm(self, inputs: Taped, tangents: Taped, *_: object) -> Taped:
        return [2 * self.inner(self.residual(inputs[0]), self.linear(tangents[0]))]

    def prepare_evaluate_adj(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        return [self.adjoint(self.residual(inputs[0]), 2 * float(seeds[0]))]

    def prepare_evaluate_hessian(self, inputs: Taped, seeds: Taped, first_seeds: Taped, *_: object) -> Taped:
        (tangent,) = self.tangents()
        if tangent is None:
            return self.prepare_evaluate_adj(inputs, seeds)
        curvature = self.adjoint(self.linear(tangent), 2 * float(first_seeds[0]))
        # The seed is zero unless the square goes on into something that is not linear.
        return [curvature + self.prepare_evaluate_adj(inputs, seeds)[0] if seeds[0] else curvature]


def squared_distance(data: np.ndarray | float) -> SquareBlock:
    """The block for ‖y − data‖², where y is a `TapedArray`."""
    return SquareBlock(
        residual=lambda y: y.array - data,
        linear=lambda change: change.array,
        inner=lambda a, b: float(a @ b),
        adjoint=lambda residual, factor: TapedArray(factor * residual),
    )


class Snapshot:
    """An object's present version on the tape. It can be a block's input later, even if the object is overwritten."""

    def __init__(self, given: OverloadedType) -> None:
        self.given = given
        self.block_variable = given.block_variable

    def as_input(self) -> "OverloadedType | Snapshot":
        # An unchanged object is given itself, because only then does a subfunction link itself to its parent.
        return self.given if self.given.block_variable is self.block_variable else self


def add_to_tape(block: Block, inputs: Sequence[OverloadedType | Snapshot], outputs: Sequence[OverloadedType]) -> None:
    """Add a block to the working tape, if that is annotating. An output that is an input too is overwritten."""
    if not annotate_tape():
        return
    for given in inputs:
        block.add_dependency(given.as_input() if isinstance(given, Snapshot) else given)
    get_working_tape().add_block(block)
    for output in outputs:
        block.add_output(output.create_block_variable())


def record(block: AffineBlock | BilinearBlock | SquareBlock, *inputs: OverloadedType) -> Taped:
    """The block's outputs for these inputs, taped if the working tape is annotating."""
    with stop_annotating():
        outputs = block.value(list(inputs))
    add_to_tape(block, inputs, outputs)
    return outputs


def record_on_first_use(function: Function, block: Block, inputs: Sequence[Snapshot]) -> Function:
    """Tape a Function as the output of a block, but only if it goes on to be used on the tape.

    Most Functions that users take out are only drawn or printed, and should leave their tape as it is.
    """
    if not annotate_tape():
        return function
    variable = function.block_variable
    values = function.dat.data_ro.copy()

    def on_first_use() -> None:
        del function._ad_will_add_as_dependency
        same_values = function.comm.allreduce(np.array_equal(values, function.dat.data_ro), MPI.LAND)
        if same_values and function.block_variable is variable:  # otherwise the user has overwritten it
            add_to_tape(block, inputs, [])
            block.add_output(variable)
        function._ad_will_add_as_dependency()

    function._ad_will_add_as_dependency = on_first_use
    return function
