"""Rewriting a value so that its derivatives are finite in floating point. The value changes only by rounding.

UFL differentiates by the textbook rules, which meet 0 × ∞ or ∞ / ∞ in ordinary laws: in |u − 20|^¼ at u = 20, in the
derivative of vⁿ by n at v = 0, in tanh far from its centre, and in the branch of a conditional that is not taken.
"""

import firedrake as fd
import ufl
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from .comparisons import magnitude, rewritten, with_operands
from .parameters import Parameter
from .values import terminals

TANH_LIMIT = 20.0  # beyond this argument, tanh is ±1 to the last digit
GROWING = (classes.Cosh, classes.Sinh, classes.Exp)
GROWTH_LIMIT = 300.0  # at this argument they reach 1e130: as good as infinite in a denominator, yet it can be squared
TINY = 1e-100  # keeps an argument off zero, and leaves its inverse square finite


def with_finite_derivatives(value: Expr) -> Expr:
    """Rewrite the parts of a value that depend on a Function or a parameter, since nothing else is differentiated."""
    return rewritten(value, _guarded)


def _guarded(original: Expr, *operands: Expr) -> Expr:
    """Rebuild one node on its rewritten operands, with a guard if its derivative could be infinite or NaN."""
    node = with_operands(original, *operands)
    if not isinstance(node, classes.Tanh | classes.Conditional | classes.Power | classes.Sqrt | classes.Division):
        return node
    if not any(isinstance(part, fd.Function | Parameter) for part in terminals(node)):
        return node
    if isinstance(node, classes.Conditional):
        condition, if_true, if_false = operands
        return with_operands(node, condition, extended(if_true, condition), extended(if_false, ufl.Not(condition)))
    if isinstance(node, classes.Sqrt):
        return _flat_at_zero(node, ufl.eq(operands[0], 0))
    if isinstance(node, classes.Power):
        base, exponent = operands
        if not isinstance(exponent, classes.ScalarValue):
            return _flat_at_zero(node, ufl.And(ufl.eq(base, 0), ufl.gt(exponent, 0)))
        return _flat_at_zero(node, ufl.eq(base, 0)) if 0 < float(exponent) < 1 else node
    if isinstance(node, classes.Division):
        return _without_overflow(node)
    return with_operands(node, _clipped(operands[0], TANH_LIMIT))


def _clipped(argument: Expr, limit: float) -> Expr:
    return ufl.max_value(ufl.min_value(argument, limit), -limit)


def _without_overflow(quotient: Expr) -> Expr:
    """Clip the arguments in a quotient such as 1/cosh(a) or exp(a)/(1 + exp(a)), where it has reached its limit.

    A quotient with different arguments above and below, such as cosh(a)/cosh(b), depends on their difference, and
    is kept.
    """
    above, below = (
        {node.ufl_operands[0] for node in unique_post_traversal(part) if isinstance(node, GROWING)}
        for part in quotient.ufl_operands
    )
    if not below or (above and len(above | below) > 1):
        return quotient

    def limited(original: Expr, *operands: Expr) -> Expr:
        if isinstance(original, classes.Exp):
            return with_operands(original, ufl.min_value(operands[0], GROWTH_LIMIT))
        if isinstance(original, GROWING):
            return with_operands(original, _clipped(operands[0], GROWTH_LIMIT))
        return with_operands(original, *operands)

    return rewritten(quotient, limited)


def _flat_at_zero(power: Expr, vanishes: Expr) -> Expr:
    """Rewrite a power so that its derivative is 0 where it vanishes.

    That is the true derivative by the exponent. The one by the base is infinite, but in a flux such as
    |u − 20|^¼ (u − 20) it is multiplied by zero, and the limit of the product is 0.
    """
    base, *exponent = power.ufl_operands
    return ufl.conditional(vanishes, 0.0, with_operands(power, ufl.conditional(vanishes, 1.0, base), *exponent))


def extended(branch: Expr, taken: Expr) -> Expr:
    """A conditional's branch, with a finite value also where it is not `taken`, so that it can be weighted by zero."""

    def extend(original: Expr, *operands: Expr) -> Expr:
        node = with_operands(original, *operands)
        if isinstance(node, classes.Division) and _varies(operands[1]):
            return operands[0] / ufl.conditional(taken, operands[1], operands[1] + TINY)
        if _needs_positive_argument(node) and _varies(operands[0]):
            argument, *exponent = operands
            return with_operands(node, ufl.conditional(taken, argument, magnitude(argument) + TINY), *exponent)
        return node

    return rewritten(branch, extend)


def _needs_positive_argument(node: Expr) -> bool:
    if not isinstance(node, classes.Power):
        return isinstance(node, classes.Sqrt | classes.Ln)
    exponent = node.ufl_operands[1]
    return not (isinstance(exponent, classes.ScalarValue) and float(exponent) >= 0 and float(exponent).is_integer())


def _varies(expression: Expr) -> bool:
    return any(isinstance(part, fd.Function | classes.GeometricQuantity) for part in terminals(expression))
