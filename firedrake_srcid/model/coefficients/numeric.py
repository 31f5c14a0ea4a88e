"""Evaluation with NumPy of a UFL scalar that does not vary in space, for many times or temperatures at once."""

import operator
from collections.abc import Callable

import firedrake as fd
import numpy as np
from scipy import special
from ufl import classes
from ufl.core.expr import Expr

NUMPY: dict[type, Callable[..., np.ndarray]] = {
    classes.Sum: operator.add, classes.Product: operator.mul, classes.Division: operator.truediv,
    classes.Power: operator.pow, classes.Abs: np.abs, classes.Sqrt: np.sqrt, classes.Exp: np.exp, classes.Ln: np.log,
    classes.Sin: np.sin, classes.Cos: np.cos, classes.Tan: np.tan, classes.Sinh: np.sinh, classes.Cosh: np.cosh,
    classes.Tanh: np.tanh, classes.Asin: np.arcsin, classes.Acos: np.arccos, classes.Atan: np.arctan,
    classes.Atan2: np.arctan2, classes.Erf: special.erf, classes.Real: np.real, classes.Conj: np.real,
    classes.MinValue: np.minimum, classes.MaxValue: np.maximum, classes.Conditional: np.where, classes.LT: operator.lt,
    classes.LE: operator.le, classes.GT: operator.gt, classes.GE: operator.ge, classes.EQ: operator.eq,
    classes.NE: operator.ne, classes.AndCondition: np.logical_and, classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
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
    if isinstance(expression, classes.Variable):
        return evaluate(expression.ufl_operands[0], lookup)
    if isinstance(expression, classes.Indexed) and not expression.ufl_free_indices:
        tensor, indices = expression.ufl_operands
        if isinstance(tensor, fd.Constant):
            return np.asarray(tensor.values().reshape(tensor.ufl_shape)[tuple(map(int, indices))])
    if isinstance(expression, classes.ScalarValue | classes.Zero):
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
