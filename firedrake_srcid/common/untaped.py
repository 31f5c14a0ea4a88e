"""Objects of the caller's tape that a result depends on, but that it cannot be differentiated by.

They go on the tape all the same, behind a block that refuses a derivative through them. Left off the tape, they
would give a gradient that lacks a term and still passes a Taylor test.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import TypeVar

import firedrake as fd
import numpy as np
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from pyadjoint import OverloadedType
from pyadjoint.block_variable import BlockVariable
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.core.terminal import Terminal

from .errors import InputError
from .taping import Snapshot, Taped, WholeBlock, add_to_tape, record_on_first_use

Output = TypeVar("Output")


class Symbol(fd.Constant):
    """A Constant that only stands for something in an expression, such as the time."""

    @property
    def parameters(self) -> Sequence["Symbol"]:
        """The parameters that this symbol's value depends on."""
        return ()


class Input(Snapshot):
    """A snapshot of an object that was read, with the `role` that it had, for the error message."""

    def __init__(self, given: OverloadedType | Snapshot, role: str) -> None:
        super().__init__(given.given if isinstance(given, Snapshot) else given)
        self.block_variable = given.block_variable
        self.role = role


def inputs_in(value: object, role: str) -> list[Input]:
    """Find every object in a value or a description that could be a control, or could depend on one."""
    return [Input(part, role) for part in _overloaded(value)]


def _overloaded(value: object) -> Iterator[OverloadedType]:
    if isinstance(value, MeshGeometry):
        # Replaying a tape writes to its meshes, so only one that has been moved on the tape is put there.
        if value.block_variable.creation_timestep >= 0:
            yield value
    elif isinstance(value, Expr):
        parts = [part for part in extract_type(value, Terminal) if isinstance(part, fd.Constant | fd.Function)]
        for part in sorted(parts, key=creation_order):
            yield from part.parameters if isinstance(part, Symbol) else [part]
    elif isinstance(value, OverloadedType):
        yield value
    elif isinstance(value, Mapping):
        yield from _overloaded(list(value.values()))
    elif is_dataclass(value):
        yield from _overloaded([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        for entry in value:
            if type(entry) not in (int, float):
                yield from _overloaded(entry)


def creation_order(part: fd.Constant | fd.Function) -> tuple[str, int]:
    """An order that is the same on every rank and in every run."""
    return type(part).__name__, part.count()


def _numbers(value: OverloadedType) -> np.ndarray:
    if isinstance(value, MeshGeometry):
        value = value.coordinates
    if isinstance(value, fd.Constant | fd.Function):
        return np.array(value.dat.data_ro)
    return np.array(getattr(value, "rows", value))  # a source has rows


class RefusalBlock(WholeBlock):
    """A block that raises an InputError if its last inputs depend on a control, or change in a replay.

    Any inputs before those pass through as they are.
    """

    def __init__(self, inputs: Sequence[Input], comm: MPI.Comm) -> None:
        super().__init__()
        self.roles = [given.role for given in inputs]
        self.comm = comm
        self.recorded: list[np.ndarray] = []

    def _refused(self) -> list[BlockVariable]:
        return self.get_dependencies()[-len(self.roles) :]

    def _passed(self, values: Taped) -> Taped:
        return values[: -len(self.roles)] or [None]

    def add_output(self, variable: BlockVariable) -> None:
        super().add_output(variable)
        self.recorded = [_numbers(refused.saved_output) for refused in self._refused()]

    def _refuse(self, offending: Sequence[bool]) -> None:
        for role, offends in zip(self.roles, offending):
            if offends:
                raise InputError(f"a control on this tape reaches {role}, which cannot be differentiated.")

    def prepare_recompute_component(self, inputs: Taped, *_: object) -> Taped:
        now = [_numbers(refused.saved_output) for refused in self._refused()]
        # A replay of what does not depend on a control repeats it to the accuracy of its linear solves.
        changed = [
            np.nanmax(np.abs(new - old), initial=0) > 1e-9 * np.nanmax(np.abs(old), initial=0)
            for new, old in zip(now, self.recorded)
        ]
        self._refuse(np.any(self.comm.allgather(changed), axis=0).tolist())
        return self._passed(inputs)

    def _pass_back(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        self._refuse([refused.is_control_dependent for refused in self._refused()])
        return [*seeds, *[None] * len(self.roles)]

    prepare_evaluate_adj = prepare_evaluate_hessian = _pass_back

    def prepare_evaluate_tlm(self, inputs: Taped, tangents: Taped, *_: object) -> Taped:
        self._refuse([refused.tlm_value is not None for refused in self._refused()])
        return self._passed(tangents)


def refuse_derivatives(output: Output, inputs: Sequence[Input], comm: MPI.Comm) -> Output:
    """Note on the working tape, if it is annotating, that the output depends on these inputs too."""
    if inputs:
        add_to_tape(RefusalBlock(inputs, comm), [output, *inputs], [output])
    return output


def refuse_derivatives_on_use(function: fd.Function, inputs: Sequence[Input]) -> fd.Function:
    """Like `refuse_derivatives`, for a Function that depends on nothing else. It is taped only once it is used."""
    if inputs:
        record_on_first_use(function, RefusalBlock(inputs, function.comm), inputs)
    return function
