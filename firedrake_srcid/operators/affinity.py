"""A symbolic test of whether the readings are affine in the sources and some variables.

If they are, the model adds no second derivative to the Hessian of a functional of the readings.
"""

from collections.abc import Sequence

import firedrake as fd

from ..controls.terms import SourceTerm
from ..model.coefficients.parameters import Direction, Variable
from ..model.coefficients.values import terminals
from ..model.equation import Equation


def is_affine(equation: Equation, terms: Sequence[SourceTerm], variables: Sequence[Variable], with_steps: bool) -> bool:
    """Whether the equation is affine in the sources and these variables together.

    Without `with_steps`, the step's residual is left out of the test, and may be anything.
    """
    schedule = equation.schedule
    in_formulas = {parameter for signal, _ in schedule.signals.values() for parameter in signal.parameters}
    if set(variables) & in_formulas:
        return False
    state = fd.Function(equation.space)
    source = fd.Function(equation.space)
    parts = [values["initial"] for values in (equation.materials | equation.dirichlet).values()]
    if with_steps:
        parts.append(equation.residual(state, 2 * state, [(term.bound_factor, source) for term in terms]))
    if equation.resting is not None:
        parts.append(equation.steady_residual(state))
    changing = {state, source, *map(schedule.placeholder, variables)}
    for variable in variables:
        direction = Direction(variable, fd.Function(schedule.placeholder(variable).function_space()))
        if any(terminals(schedule.derivative(part, direction)) & changing for part in parts):
            return False
    return True
