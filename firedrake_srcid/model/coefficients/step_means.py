"""The true mean of a coefficient over each time step, where the midpoint rule would miss it.

A value is written as a sum of products g(t) s(x, u). Each g that jumps within a step, or changes too quickly for the
steps, is replaced by a signal whose table has the means (1/τ) ∫ g dt. A pulse then brings its heat however short it is,
and that heat changes continuously with a parameter such as the time t0 in `t > t0`. A g that the steps resolve is kept.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.core.expr import Expr

from ...common.timegrid import TimeGrid
from .comparisons import INEQUALITIES, assuming, inequalities
from .numeric import evaluate
from .parameters import Parameter, ParameterValues, refuse_uncertain
from .remainders import Floor, sawtooth_phases
from .signals import Formula, Logged, Sampling, Signal, parameters_of
from .temperature import u
from .time_quadrature import TimeFunction, parts_of
from .values import terminals

Term = tuple[Expr, Expr]  # a function of time alone, and what it multiplies
ONE = ufl.as_ufl(1)

# The steps do not resolve a function if the midpoint rule misses a mean by this share of the means' range. A sine
# with three steps to its period is on the border, and so is a Gaussian that falls to 1/e within 0.9 steps.
UNRESOLVED = 0.1
ROUNDING = 1e-7  # two rules agree if they differ by less than this share of the means' size
ROUGHLY = 1e-3  # the tolerance of the quadrature that only chooses the rule
ACCURATELY = 1e-6  # the tolerance of the quadrature that fills the table
MOST_TERMS = 32  # into which a product of sums is expanded, since each term has a vector of its own to assemble
MOST_SWITCHES = 5  # in time, inside one factor that varies in space too, since each can double the number of terms
# A difference quotient aims to change the means by this share of their size. That is far above the quadrature's
# error, and moves a jump by so small a part of a step that the quotient is the derivative.
DIFFERENCE = 1e-5
MOST_ATTEMPTS = 8  # to find the increment of the parameter that gives this change


class StepMean(Signal):
    """The means of a function of time: by adaptive quadrature, or else by the midpoint rule between its jumps."""

    def __init__(self, expression: Expr, adaptive: bool) -> None:
        super().__init__()
        self.expression = expression
        self.adaptive = adaptive
        self._derivatives: dict[Parameter, Signal] = {}

    @property
    def parameters(self) -> Sequence[Parameter]:
        return parameters_of(self.expression)

    def table(self, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> np.ndarray:
        function = _on_steps(self.expression, grid, sampling, parameter_values)
        if sampling == "start":
            return function.at(np.full(grid.steps, grid.start))
        return function.accurate_means(ACCURATELY) if self.adaptive else function.midpoint_means(between_jumps=True)

    def derivative(self, parameter: Parameter) -> Signal:
        return self._derivatives.setdefault(parameter, DifferenceQuotient(self, parameter))


class DifferenceQuotient(Signal):
    """The derivative of a signal's table by a parameter, with the part that comes from moving its jumps.

    The difference is central, so a jump that lies on a time level counts half in each of the two steps there.
    """

    def __init__(self, signal: Signal, parameter: Parameter) -> None:
        super().__init__()
        self.signal = signal
        self.parameter = parameter

    def table(self, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> np.ndarray:
        value = parameter_values.get(self.parameter, self.parameter.value)
        shift = DIFFERENCE * (abs(value) or self.parameter.std or 1.0)
        for _ in range(MOST_ATTEMPTS):
            ends = value - shift, value + shift
            below, above = (
                self.signal.table(grid, sampling, {**parameter_values, self.parameter: end}) for end in ends
            )
            change = np.abs(above - below).max() / (max(np.abs(above).max(), np.abs(below).max()) or 1.0)
            if not change or 0.01 < change / DIFFERENCE < 100:
                break
            shift = max(shift * DIFFERENCE / change, 100 * np.spacing(abs(value)))
        if sampling == "start" and change > 100 * DIFFERENCE:  # a jump at the very start has no derivative there
            return np.zeros(grid.steps)
        return (above - below) / (ends[1] - ends[0])


def _on_steps(expression: Expr, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> TimeFunction:
    """Return the function with the intervals over which it is averaged.

    These are the steps, except that a value at the time level tⁿ is averaged over [tⁿ − τ/2, tⁿ + τ/2].
    """
    for part in parts_of(expression):
        if isinstance(part, Logged):
            part.table(grid, "start", parameter_values)  # this refuses a series that does not cover the grid
    return TimeFunction(expression, grid.levels + (grid.step / 2 if sampling == "end" else 0.0), parameter_values)


def with_step_means(value: Expr, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> Expr:
    """The value with a `StepMean` for each factor that needs one; the very same object if none does."""

    def averaged(function: Expr) -> Expr:
        if not _depends_on_time(function) or (isinstance(function, Signal) and not isinstance(function, Floor)):
            return function
        adaptive = False
        needed = bool(switching_parameters(function))
        if sampling == "mean":
            on_steps = _on_steps(function, grid, sampling, parameter_values)
            plain, by_pieces = (on_steps.midpoint_means(between_jumps) for between_jumps in (False, True))
            if not np.isfinite(plain).all():
                return function  # the model's own checks will refuse it
            true = on_steps.accurate_means(ROUGHLY)
            rounding = ROUNDING * np.abs(true).max()
            adaptive = np.abs(true - by_pieces).max() > UNRESOLVED * np.ptp([true, by_pieces]) + rounding
            needed = needed or adaptive or np.abs(by_pieces - plain).max() > rounding
        return StepMean(function, bool(adaptive)) if needed else function

    terms = _terms(value, split_exponentials=True)
    if any(_depends_on_time(rest) for _, rest in terms):
        # In (x > vt) exp(vt − x), the growth of exp(vt) is offset by the cut-off. So neither may be averaged alone.
        terms = _terms(value, split_exponentials=False)
    functions = {function: averaged(function) for function, _ in terms}
    if all(new is old for old, new in functions.items()):
        return value
    return sum((functions[function] * rest for function, rest in terms), ufl.zero(value.ufl_shape))


def switching_parameters(value: Expr) -> list[Parameter]:
    """Return the parameters that can move a jump in time: those in comparisons and floors of the time alone."""
    switches = [node for node in parts_of(value) if isinstance(node, (*INEQUALITIES, Floor)) and _of_time_alone(node)]
    return [parameter for switch in switches for parameter in parameters_of(switch)]


def require_fixed_jumps(formula: Formula, parameter_values: ParameterValues) -> None:
    """Refuse a fitted or uncertain parameter that moves a jump in a formula of series.

    The formula is known at its stamps only, so it cannot follow a jump that moves between two of them.
    """
    jump = "a jump in a formula of series, which is worked out at the stamps only"
    remedy = "Write that part in the value that uses the series."
    for phase in sawtooth_phases(formula.expression):
        refuse_uncertain(parameters_of(phase) if _depends_on_time(phase) else (), jump, remedy)
    stamps = np.unique(formula.times)
    for parameter in switching_parameters(formula.expression) if len(stamps) > 1 else ():
        if len(TimeFunction(formula.expression, stamps, parameter_values).jumps(_depends_on(parameter))):
            refuse_uncertain([parameter], jump, remedy)


def _depends_on(parameter: Parameter) -> Callable[[Expr], bool]:
    return lambda node: parameter in set(parameters_of(node))


def _depends_on_time(expression: Expr) -> bool:
    return any(isinstance(part, Signal) for part in terminals(expression))


def _of_time_alone(expression: Expr) -> bool:
    others = [part for part in terminals(expression) if part is u or isinstance(part, fd.Function)]
    return _depends_on_time(expression) and not others and evaluate(expression, lambda _: None) is not None


def _terms(expression: Expr, split_exponentials: bool) -> list[Term]:
    """The expression as a sum of products, as far as the time can be taken out of it."""
    if not _depends_on_time(expression):
        return [(ONE, expression)]
    split = partial(_terms, split_exponentials=split_exponentials)
    terms = _terms_of_arithmetic(expression, split)
    if terms and len(terms) <= MOST_TERMS:
        return terms
    if _of_time_alone(expression):
        return [(expression, ONE)]
    if split_exponentials and isinstance(expression, classes.Exp) and (terms := _terms_of_exponential(expression)):
        return terms
    switches = [inequality for inequality in inequalities(expression) if _of_time_alone(inequality)]
    if switches and len(switches) <= MOST_SWITCHES:
        return _terms_of_branches(expression, switches[0], split)
    jump = "a jump in time inside a function of the place or the temperature"
    refuse_uncertain(
        switching_parameters(expression), jump, "Write that jump as a factor of its own, as in (t > t0)*f(x)."
    )
    return [(ONE, expression)]


def _terms_of_arithmetic(expression: Expr, split: Callable[[Expr], list[Term]]) -> list[Term] | None:
    """Split a sum, product, quotient or whole power by splitting its operands; None if that is not possible."""
    operands = expression.ufl_operands
    if isinstance(expression, classes.Sum):
        return split(operands[0]) + split(operands[1])
    if isinstance(expression, classes.Product) and not expression.ufl_free_indices:
        return [(g * h, s * r) for (g, s), (h, r) in product(split(operands[0]), split(operands[1]))]
    if isinstance(expression, classes.Division) and not _depends_on_time(operands[1]):
        return [(g, s / operands[1]) for g, s in split(operands[0])]
    if isinstance(expression, classes.Division) and _of_time_alone(operands[1]):
        return [(g / operands[1], s) for g, s in split(operands[0])]
    if isinstance(expression, classes.Power) and _is_whole_number(operands[1]) and not _of_time_alone(expression):
        (g, s), *others = split(operands[0])
        return None if others else [(g ** operands[1], s ** operands[1])]
    return None


def _is_whole_number(exponent: Expr) -> bool:
    is_number = isinstance(exponent, classes.ScalarValue) or type(exponent) is fd.Constant
    return is_number and float(exponent).is_integer()


def _terms_of_exponential(exponential: Expr) -> list[Term] | None:
    """exp(a(t) + b(x)) as exp(a(t)) exp(b(x)), as for a Gaussian in space and time."""
    exponents = [g * s for g, s in _terms(exponential.ufl_operands[0], split_exponentials=False)]
    of_time = [exponent for exponent in exponents if _of_time_alone(exponent)]
    others = [exponent for exponent in exponents if not _of_time_alone(exponent)]
    return [(ufl.exp(sum(of_time)), ufl.exp(sum(others)))] if of_time and others else None


def _terms_of_branches(expression: Expr, switch: Expr, split: Callable[[Expr], list[Term]]) -> list[Term]:
    """Split the expression on each side of a comparison of the time, and move that comparison into the factors g(t)."""
    if_true, if_false = (split(assuming(expression, switch, truth)) for truth in (True, False))
    terms = [(ufl.conditional(switch, g, 0.0), s) for g, s in if_true]
    terms += [(ufl.conditional(switch, 0.0, g), s) for g, s in if_false]
    return [(g, s) for g, s in terms if not isinstance(s, classes.Zero)]
