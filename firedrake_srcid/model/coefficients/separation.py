"""Separation of variables: a bound expression or form as a sum Σ gₖ(t) sₖ(x), so that each sₖ is assembled only once.

A part that cannot be separated stays whole, and must be assembled on each stage.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from .numeric import NUMPY
from .schedule import Schedule, expanded

MOST_TERMS = 32  # into which a product of sums is expanded. With more, assembling on each step is cheaper.


@dataclass(frozen=True)
class Term:
    """One term of the sum, which is `weights[n] * part` on stage n. If `weights` is None, the part varies in time."""

    weights: np.ndarray | None
    part: Expr | ufl.Form


def separate(expression: Expr, schedule: Schedule) -> list[Term]:
    """Split a bound expression into terms, through its sums, products and quotients."""
    if not schedule.varies(expression):
        return [Term(np.ones(schedule.stages.count), expression)]
    weights = schedule.by_stage(expression)
    if weights is not None:
        return [Term(weights, ufl.as_ufl(1.0))]
    whole = [Term(None, expression)]
    if not isinstance(expression, classes.Sum | classes.Product | classes.Division):
        return whole
    left, right = (separate(operand, schedule) for operand in expression.ufl_operands)
    if isinstance(expression, classes.Sum):
        return left + right
    if len(left) * len(right) > MOST_TERMS or (isinstance(expression, classes.Division) and len(right) > 1):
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
    """Split a form into terms whose parts are forms, one for each distinct function of time."""
    grouped: dict[bytes | None, Term] = {}
    for integral in expanded(form).integrals():
        for term in separate(integral.integrand(), schedule):
            key = None if term.weights is None else term.weights.tobytes()
            part = ufl.Form([integral.reconstruct(integrand=term.part)])
            grouped[key] = Term(term.weights, grouped[key].part + part if key in grouped else part)
    return list(grouped.values())
