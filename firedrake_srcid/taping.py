"""The two kinds of block that this package puts on pyadjoint's tape: affine maps and quadratic forms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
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

ListMap = Callable[[list[Any]], list[Any]]  # None in a list stands for zero


@contextmanager
def private_tape() -> Iterator[Tape]:
    """Record on a new tape, and leave the caller's tape and annotation as they were."""
    with set_working_tape() as tape, stop_annotating():
        continue_annotation()
        yield tape


class TapedArray(OverloadedType):
    """An array that is the same on every rank and is never changed."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__()
        self.array = array

    def __add__(self, other: "TapedArray") -> "TapedArray":
        return TapedArray(self.array + other.array)

    def __mul__(self, factor: float) -> "TapedArray":
        return self if factor == 1 else TapedArray(self.array * factor)

    _ad_mul = __mul__

    def _ad_create_checkpoint(self) -> "TapedArray":
        return self

    def _ad_restore_at_checkpoint(self, checkpoint: "TapedArray") -> "TapedArray":
        return checkpoint

    @classmethod
    def _ad_init_object(cls, value: "TapedArray") -> "TapedArray":
        return value


class AffineBlock(Block):
    def __init__(self, value: ListMap, tangent: ListMap, adjoint: ListMap) -> None:
        super().__init__()
        self.value, self.tangent, self.adjoint = value, tangent, adjoint

    def prepare_recompute_component(self, inputs: list[Any], relevant_outputs: Any) -> list[Any]:
        return self.value(inputs)

    def prepare_evaluate_tlm(self, inputs: Any, tlm_inputs: list[Any], relevant_outputs: Any) -> list[Any]:
        return self.tangent(tlm_inputs)

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: list[Any], relevant_dependencies: Any) -> list[Any]:
        return self.adjoint(adj_inputs)

    def prepare_evaluate_hessian(self, inputs: Any, hessian_inputs: list[Any], *_: Any) -> list[Any]:
        return self.adjoint(hessian_inputs)

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: list[Any]) -> Any:
        return prepared[idx]

    def evaluate_adj_component(self, inputs: Any, seeds: Any, variable: Any, idx: int, prepared: list[Any]) -> Any:
        return prepared[idx]

    evaluate_tlm_component = evaluate_adj_component

    def evaluate_hessian_component(
        self,
        inputs: Any,
        seeds: Any,
        adj_inputs: Any,
        variable: Any,
        idx: int,
        relevant: Any,
        prepared: list[Any],
    ) -> Any:
        return prepared[idx]


class SquareBlock(Block):
    """‖L x − d‖², given as `residual(x)`, its linear part, the inner product, and a multiple of the adjoint of L."""

    def __init__(
        self,
        residual: Callable[[Any], np.ndarray],
        linear: Callable[[Any], np.ndarray],
        inner: Callable[[np.ndarray, np.ndarray], float],
        adjoint: Callable[[np.ndarray, float], Any],
    ) -> None:
        super().__init__()
        self.residual, self.linear, self.inner, self.adjoint = residual, linear, inner, adjoint

    def value(self, argument: Any) -> AdjFloat:
        residual = self.residual(argument)
        return AdjFloat(self.inner(residual, residual))

    def recompute_component(self, inputs: list[Any], *_: Any) -> AdjFloat:
        return self.value(inputs[0])

    def evaluate_tlm_component(self, inputs: list[Any], tlm_inputs: list[Any], *_: Any) -> float:
        return 2 * self.inner(self.residual(inputs[0]), self.linear(tlm_inputs[0]))

    def evaluate_adj_component(self, inputs: list[Any], adj_inputs: list[Any], *_: Any) -> Any:
        return self.adjoint(self.residual(inputs[0]), 2 * float(adj_inputs[0]))

    def evaluate_hessian_component(
        self, inputs: list[Any], hessian_inputs: list[Any], adj_inputs: list[Any], variable: Any, *_: Any
    ) -> Any:
        seed = 2 * float(hessian_inputs[0]) * self.residual(inputs[0])
        if variable.tlm_value is not None:
            seed += 2 * float(adj_inputs[0]) * self.linear(variable.tlm_value)
        return self.adjoint(seed, 1.0)


def _record(block: Block, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
    if annotate_tape():
        get_working_tape().add_block(block)
        for given in inputs:
            block.add_dependency(given)
        for output in outputs:
            block.add_output(output.create_block_variable())


def record_affine(inputs: Sequence[Any], value: ListMap, tangent: ListMap, adjoint: ListMap) -> list[Any]:
    with stop_annotating():
        outputs = value(list(inputs))
    _record(AffineBlock(value, tangent, adjoint), inputs, outputs)
    return outputs


def record_square(block: SquareBlock, argument: Any) -> AdjFloat:
    with stop_annotating():
        output = block.value(argument)
    _record(block, [argument], [output])
    return output
