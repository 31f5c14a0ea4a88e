"""Conversion of a user's values to UFL expressions, and the copies that a model keeps of them.

A *value* is a number, a Constant, a Function or a UFL expression, or a list or array of these for a tensor.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry
from pyadjoint import no_annotations
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.core.terminal import Terminal

from ...common.errors import InputError, located
from ...common.taping import Snapshot
from ...common.untaped import Input, Symbol, creation_order, inputs_in
from .parameters import Variable

Value: TypeAlias = float | Expr | Sequence | np.ndarray  # lists and arrays are tensors


def as_expression(value: Value) -> Expr:
    """Convert a value to UFL. Numbers become Constants, so that problems that differ only in them share kernels."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return ufl.as_tensor([as_expression(entry) for entry in value])
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number nor a UFL expression.") from None
    if not np.isfinite(number):
        raise InputError(f"{number} is not finite.")
    return fd.Constant(number)


def terminals(expression: Expr | ufl.Form) -> set[Terminal]:
    return extract_type(expression, Terminal)


def coefficients(expression: Expr) -> list[fd.Constant | fd.Function]:
    """Return the Constants and Functions in an expression.

    They are in order of creation, so that equal problems give equal forms on every rank and in every run.
    """
    found = [part for part in terminals(expression) if isinstance(part, fd.Constant | fd.Function)]
    return sorted(found, key=creation_order)


class Copies:
    """Copies the Constants and Functions in values, so that the user's are never read again.

    It also notes what the originals were on the caller's tape. Those that the model can be differentiated by go in
    `variables`, and the others in `untaped`, where `role` names them for error messages.
    """

    def __init__(self, mesh: MeshGeometry, role: str) -> None:
        self.mesh = mesh
        self.role = role
        self.variables: dict[Variable, Snapshot] = {}
        self.untaped: list[Input] = []

    @no_annotations
    def of(self, value: Value, differentiable: bool = True) -> Expr:
        """Return the value as an expression of copies. Symbols, such as `t` and parameters, are not copied."""
        expression = as_expression(value)
        copies = {}
        if not isinstance(value, Expr):  # a taped number, such as an AdjFloat, is treated like a Constant
            self.untaped += [given for given in inputs_in(value, self.role) if not isinstance(given.given, Expr)]
        for part in coefficients(expression):
            if isinstance(part, Symbol):
                self.variables |= {parameter: Snapshot(parameter) for parameter in part.parameters}
                continue
            if differentiable and self._is_whole_function(part):
                copies[part] = self._of_variable(part)
            else:
                copies[part] = _copy(part)
                self.untaped.append(Input(part, self.role))
        return ufl.replace(expression, copies)

    def _of_variable(self, function: fd.Function) -> fd.Function:
        copy = next((copy for copy, snapshot in self.variables.items() if snapshot.given is function), None)
        if copy is None:
            copy = _copy(function)
            self.variables[copy] = Snapshot(function)
        return copy

    def of_all(self, values: Mapping[str, Value]) -> dict[str, Expr]:
        copied = {}
        for key, value in values.items():
            with located(key):
                copied[key] = self.of(value, differentiable=key != "value")  # Dirichlet values have no adjoint
        return copied

    def _is_whole_function(self, part: fd.Constant | fd.Function) -> bool:
        """Whether it is a Function on the model's mesh, and not a component of a vector or mixed Function."""
        if not isinstance(part, fd.Function):
            return False
        space = part.function_space()
        return space.mesh() is self.mesh and space.component is None and space.index is None


def _copy(part: fd.Constant | fd.Function) -> fd.Constant | fd.Function:
    if isinstance(part, fd.Constant):
        return fd.Constant(part.values().reshape(part.ufl_shape))
    space = part.function_space()
    if space.component is None:
        return part.copy(deepcopy=True)
    copy = fd.Function(space.collapse())  # a component is only a view of its vector's values
    copy.dat.data_wo[...] = part.dat.data_ro
    return copy
