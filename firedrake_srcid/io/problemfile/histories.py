"""Turns a known source into a sought history with the same shape, so that a calibration can find it again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...common.timegrid import TimeGrid
from ..readers.expressions import Expression, combine, constant
from .checked import CheckedSource
from .scope import Quantity


def as_sought_history(source: CheckedSource, grid: TimeGrid, starts_steady: bool) -> CheckedSource:
    """The source with the part of its `exact` that depends on the time as the unknown, and the rest in its factor."""
    exact = source.values["exact"]
    factor = source.values.get("factor")
    assert isinstance(exact, Quantity)
    scope = exact.scope
    history = constant(1.0)
    shape = factor.expression if isinstance(factor, Quantity) else constant(1.0)
    for operation, part in _factors(exact.expression, "mul"):
        variables = Quantity(part, scope).variables
        if "t" not in variables:
            shape = combine(operation, shape, part)
        elif variables == {"t"} and not any(scope.parameters[name].fit for name in scope.uncertain_in(part)):
            history = combine(operation, history, part)
        else:
            raise InputError(f"the source {source.keys.name!r} is not a product of a known history and a shape.")
    values = {"exact": history, "factor": shape}
    if starts_steady:  # such a start takes a sought source at its prior
        values["prior"] = constant(np.ravel(Quantity(history, scope).evaluate(t=np.array([grid.start])))[0].item())
    keys = source.keys.model_copy(
        update={"known": False, "varies": "none" if grid.is_steady else "time", "along": None}
    )
    return replace(source, keys=keys, values={key: Quantity(value, scope) for key, value in values.items()})


def _factors(expression: Expression, operation: str) -> Iterator[tuple[str, Expression]]:
    """The factors of a product or a quotient, each with "mul" or "div"."""
    if expression.operation not in ("mul", "div"):
        yield operation, expression
        return
    first, second = expression.operands
    yield from _factors(first, operation)
    yield from _factors(second, "mul" if operation == expression.operation else "div")
