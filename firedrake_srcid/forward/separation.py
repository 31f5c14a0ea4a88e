"""Writing a UFL expression as a sum of products g(t) s(x), so that s is assembled only once."""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as u
from ufl.core.expr import Expr

from .signals import Schedule

MOST_TERMS = 32  # of a product of sums; past it, assembling each step is cheaper
NUMPY: dict[type, Callable[..., np.ndarray]] = {
    u.Sum: operator.add, u.Product: operator.mul, u.Division: operator.truediv, u.Power: operator.pow,
    u.Abs: np.abs, u.Sqrt: np.sqrt, u.Exp: np.exp, u.Ln: np.log, u.Sin: np.sin, u.Cos: np.cos, u.Tan: np.tan,
    u.Sinh: np.sinh, u.Cosh: np.cosh, u.Tanh: np.tanh, u.Asin: np.arcsin, u.Acos: np.arccos, u.Atan: np.arctan,
    u.MinValue: np.minimum, u.MaxValue: np.maximum, u.Conditional: np.where,
    u.LT: operator.lt, u.LE: operator.le, u.GT: operator.gt, u.GE: operator.ge, u.EQ: operator.eq, u.NE: operator.ne,
    u.AndCondition: np.logical_and, u.OrCondition: np.logical_or, u.NotCondition: np.logical_not,
}  # fmt: skip


@dataclass(frozen=True)
class Term:
    """`weights[n] * part` on step n. Where `weights` is None, the part itself changes with time."""

    weights: np.ndarray | None
    part: Expr | ufl.Form


def history(expression: Expr, schedule: Schedule) -> np.ndarray | None:
    """The value on each step of a scalar that does not vary in space; otherwise None."""
    if isinstance(expression, fd.Function):
        return schedule.tables.get(expression)
    if isinstance(expression, fd.Constant):
        return None if expression.ufl_shape else np.full(schedule.grid.steps, expression.values()[0])
    if isinstance(expression, u.Indexed) and not expression.ufl_free_indices:
        tensor, indices = expression.ufl_operands
        if isinstance(tensor, fd.Constant):
            entry = tensor.values().reshape(tensor.ufl_shape)[tuple(map(int, indices))]
            return np.full(schedule.grid.steps, entry)
    if isinstance(expression, u.ScalarValue | u.Zero):
        scalar = not (expression.ufl_shape or expression.ufl_free_indices)
        return np.full(schedule.grid.steps, float(expression)) if scalar else None
    if type(expression) not in NUMPY:
        return None
    operands = []
    for operand in expression.ufl_operands:
        operands.append(history(operand, schedule))
        if operands[-1] is None:
            return None
    with np.errstate(all="ignore"):
        return NUMPY[type(expression)](*operands)


def separate(expression: Expr, schedule: Schedule) -> list[Term]:
    if not schedule.varies(expression):
        return [Term(np.ones(schedule.grid.steps), expression)]
    weights = history(expression, schedule)
    if weights is not None:
        return [Term(weights, ufl.as_ufl(1.0))]
    whole = [Term(None, expression)]
    if not isinstance(expression, u.Sum | u.Product | u.Division):
        return whole
    left, right = (separate(operand, schedule) for operand in expression.ufl_operands)
    if isinstance(expression, u.Sum):
        return left + right
    if len(left) * len(right) > MOST_TERMS or (isinstance(expression, u.Division) and len(right) > 1):
        return whole
    terms = []
    for a in left:
        for b in right:
            if a.weights is None or b.weights is None:
                return whole
            with np.errstate(all="ignore"):
                terms.append(Term(NUMPY[type(expression)](a.weights, b.weights), type(expression)(a.part, b.part)))
    return terms


def separate_form(form: ufl.Form, schedule: Schedule) -> list[Term]:
    """Terms whose parts are forms, one for each distinct history."""
    grouped: dict[bytes | None, Term] = {}
    for integral in ufl.algorithms.expand_derivatives(form).integrals():
        for term in separate(integral.integrand(), schedule):
            key = None if term.weights is None else term.weights.tobytes()
            part = ufl.Form([integral.reconstruct(integrand=term.part)])
            grouped[key] = Term(term.weights, grouped[key].part + part if key in grouped else part)
    return list(grouped.values())
