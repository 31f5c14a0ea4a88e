"""Blocks that depend on a model's variables, which are its Parameters and Functions, as well as on the sources.

The variables are inputs of the block, so pyadjoint can take them as controls. When a replay gives them other values,
the model is built again for those.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import AdjFloat, OverloadedType, annotate_tape, stop_annotating

from ...common.taping import Snapshot, Taped, TapedArray, WholeBlock, add_to_tape
from ...common.untaped import Input
from ...model.coefficients.parameters import Direction, Parameter, ParameterValues, Variable

Built = TypeVar("Built")


def _same(one: OverloadedType, other: OverloadedType) -> bool:
    """Whether two Parameters or Functions have equal values on all ranks."""
    equal = np.array_equal(one.dat.data_ro, other.dat.data_ro)
    return equal if isinstance(one, Parameter) else one.comm.allreduce(equal, MPI.LAND)


def _is_as_copied(snapshot: Snapshot, copy: Variable) -> bool:
    """Whether the tape knows the value that the model took. A Function may since have been overwritten off the tape."""
    variable = snapshot.block_variable
    if (
        not _same(copy, variable.saved_output)
        and snapshot.given.block_variable is variable
        and _same(copy, snapshot.given)
    ):
        variable.save_output()  # an earlier functional has left its last point there
    return _same(copy, variable.saved_output)


class Parametrised(Generic[Built]):
    """An object that is built from variables, and is built again when a replay gives them other values.

    `first` is the object for the values at recording. `stale` lists the Functions whose value on the tape is not the
    one that the object took. They are left out of `variables`.
    """

    def __init__(
        self,
        built: Built,
        build: Callable[[ParameterValues], Built],
        variables: Mapping[Variable, Snapshot] | None = None,
    ) -> None:
        self.first = built
        self._build = build
        wanted = variables if variables and annotate_tape() else {}
        live = {key: given for key, given in wanted.items() if _is_as_copied(given, key)}
        self.stale = [Input(given, "a Function that has changed") for key, given in wanted.items() if key not in live]
        self.variables = list(live)
        self.inputs = list(live.values())
        self._last = built
        self._last_values = self.variables

    def at(self, values: Taped) -> Built:
        """The object for these values of the variables. The last one is kept."""
        if not all(map(_same, self._last_values, values)):
            copies = [value._ad_copy() for value in values]
            numbers = [float(value) if isinstance(value, Parameter) else value for value in copies]
            self._last = self._build(dict(zip(self.variables, numbers)))
            self._last_values = copies
        return self._last


class ParametrisedBlock(WholeBlock, Generic[Built], ABC):
    """A block whose first inputs are its arguments, `given`, and whose last inputs are the variables.

    A subclass gives the block's `value`, its `tangent` and `adjoint` in the arguments, and its `derivative` and
    `gradient` in the variables. Each receives the object that is built for the variables' values.
    """

    def __init__(self, parametrised: Parametrised[Built]) -> None:
        super().__init__()
        self.parametrised = parametrised

    @abstractmethod
    def value(self, built: Built, given: Taped) -> Taped: ...

    @abstractmethod
    def tangent(self, built: Built, given: Taped, tangents: Taped) -> Taped: ...

    @abstractmethod
    def adjoint(self, built: Built, given: Taped, seeds: Taped) -> Taped: ...

    @abstractmethod
    def derivative(self, built: Built, given: Taped, direction: Direction) -> Taped:
        """The derivative of the outputs as one variable changes."""

    def gradient(self, built: Built, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction | None:
        """The derivative of the seeds' pairing with the outputs, by a Function that varies in space."""
        return None

    def record(self, *given: OverloadedType) -> Taped:
        """Evaluate the block for these arguments, put it on the working tape, and return its outputs."""
        with stop_annotating():
            outputs = self.value(self.parametrised.first, list(given))
        add_to_tape(self, [*given, *self.parametrised.inputs], outputs)
        return outputs

    def _split(self, entries: Sequence) -> tuple[list, list]:
        """The entries for the arguments, and those for the variables."""
        count = len(entries) - len(self.parametrised.variables)
        return list(entries[:count]), list(entries[count:])

    def _point(self, inputs: Taped) -> tuple[Built, Taped]:
        given, values = self._split(inputs)
        return self.parametrised.at(values), given

    def controlled(self) -> list[Variable]:
        """The variables that depend on the functional's controls."""
        dependencies = self._split(self.get_dependencies())[1]
        return [variable for variable, d in zip(self.parametrised.variables, dependencies) if d.is_control_dependent]

    def prepare_recompute_component(self, inputs: Taped, *_: object) -> Taped:
        return self.value(*self._point(inputs))

    def prepare_evaluate_tlm(self, inputs: Taped, tangents: Taped, *_: object) -> Taped:
        (built, given) = self._point(inputs)
        (of_given, of_variables) = self._split(tangents)
        terms = [self.tangent(built, given, of_given)] if any(tangent is not None for tangent in of_given) else []
        for variable, tangent in zip(self.parametrised.variables, of_variables):
            if tangent is not None:
                along = fd.Constant(float(tangent)) if isinstance(variable, Parameter) else tangent
                terms.append(self.derivative(built, given, Direction(variable, along)))
        return [_total(parts) for parts in zip(*terms)]

    def prepare_evaluate_adj(self, inputs: Taped, seeds: Taped, *_: object) -> Taped:
        (built, given) = self._point(inputs)
        controlled = set(self.controlled())
        by_variables = [
            self._by_variable(built, given, seeds, variable) if variable in controlled else None
            for variable in self.parametrised.variables
        ]
        return [*self.adjoint(built, given, seeds), *by_variables]

    prepare_evaluate_hessian = prepare_evaluate_adj  # valid if affine, and `ResidualBlock` refuses all else

    def _by_variable(self, built: Built, given: Taped, seeds: Taped, variable: Variable) -> OverloadedType | None:
        """The adjoint value of one variable. For a scalar, it is the seeds paired with the outputs' derivative."""
        single_number = isinstance(variable, Parameter) or variable.function_space().dim() == 1
        if not single_number:
            return self.gradient(built, given, seeds, variable)
        pairs = zip(seeds, self.derivative(built, given, Direction(variable)))
        derivative = sum(_paired(seed, derivative) for seed, derivative in pairs if seed is not None)
        if isinstance(variable, Parameter):
            return AdjFloat(derivative)
        dual = fd.Cofunction(variable.function_space().dual())
        dual.dat.data[:] = derivative
        return dual


def _total(parts: Sequence[TapedArray | fd.Function]) -> TapedArray | fd.Function:
    first, *others = parts
    for other in others:
        first = first + other if isinstance(first, TapedArray) else first._ad_add(other)
    return first


def _paired(seed: TapedArray | fd.Cofunction, change: TapedArray | fd.Function) -> float:
    """The duality pairing of an adjoint seed with a change, over all ranks."""
    if isinstance(seed, TapedArray):
        return float(np.vdot(seed.array, change.array))
    mine = float(np.vdot(seed.dat.data_ro, change.dat.data_ro))
    return mine if change.ufl_element().family() == "Real" else change.comm.allreduce(mine)
