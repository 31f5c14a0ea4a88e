"""Evaluation with NumPy of a UFL scalar that does not vary in space, for many times or temperatures at once."""

import operator
from collections.abc import Callable

import firedrake as fd
import numpy as np
from scipy import special
from ufl import classes as u
from ufl.core.expr import Expr

NUMPY: dict[type, Callable[..., np.ndarray]] = {
    u.Sum: operator.add, u.Product: operator.mul, u.Division: operator.truediv, u.Power: operator.pow,
    u.Abs: np.abs, u.Sqrt: np.sqrt, u.Exp: np.exp, u.Ln: np.log, u.Sin: np.sin, u.Cos: np.cos, u.Tan: np.tan,
    u.Sinh: np.sinh, u.Cosh: np.cosh, u.Tanh: np.tanh, u.Asin: np.arcsin, u.Acos: np.arccos, u.Atan: np.arctan,
    u.Atan2: np.arctan2, u.Erf: special.erf, u.Real: np.real, u.Conj: np.real,
    u.MinValue: np.minimum, u.MaxValue: np.maximum, u.Conditional: np.where,
    u.LT: operator.lt, u.LE: operator.le, u.GT: operator.gt, u.GE: operator.ge, u.EQ: operator.eq, u.NE: operator.ne,
    u.AndCondition: np.logical_and, u.OrCondition: np.logical_or, u.NotCondition: np.logical_not,
}  # fmt: skip

Lookup = Callable[[Expr], np.ndarray | float | None]  # the values of a symbol; None for anything else


def evaluate(expression: Expr, lookup: Lookup) -> np.ndarray | None:
    """Evaluate an expression with the values that `lookup` gives. A Constant that it lacks has its own value.

    The result is None if the expression is not a scalar, or has any other part without a value, such as a coordinate.
    """
    if isinstance(expression, fd.Function | fd.Constant):
        found = lookup(expression)
        if found is None and isinstance(expression, fd.Constant) and not expression.ufl_shape:
            found = expression.values()[0]
        return None if found is None else np.asarray(found)
    if isinstance(expression, u.Variable):
        return evaluate(expression.ufl_operands[0], lookup)
    if isinstance(expression, u.Indexed) and not expression.ufl_free_indices:
        tensor, indices = expression.ufl_operands
        if isinstance(tensor, fd.Constant):
            return np.asarray(tensor.values().reshape(tensor.ufl_shape)[tuple(map(int, indices))])
    if isinstance(expression, u.ScalarValue | u.Zero):
        return None if expression.ufl_shape or expression.ufl_free_indices else np.asarray(float(expression))
    if type(expression) not in NUMPY:
        return None
    operands = []
    for operand in expression.ufl_operands:
        operands.append(evaluate(operand, lookup))
        if operands[-1] is None:
            return None
    with np.errstate(all="ignore"):
        return np.asarray(NUMPY[type(expression)](*operands))
