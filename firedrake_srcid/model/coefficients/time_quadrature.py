"""Integrals over time steps of a function that may jump, or have pulses far shorter than a step.

The function is a UFL scalar of the time, of logged series and of parameters. Its formula tells where it can jump or
peak: those times are found by bisection, and the pieces between them are integrated by adaptive Gauss–Lobatto rules.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ...common.errors import InputError
from ...common.timegrid import interval_means, merge_repeats
from .comparisons import INEQUALITIES
from .numeric import evaluate
from .parameters import ParameterValues
from .remainders import Floor
from .signals import Logged, Signal

# The search for jumps starts from this many samples. A comparison that changes twice between two of them is still found
# if a remainder, a sine or an absolute value turns between the changes, as it does in the usual formulas for pulses.
SAMPLES_PER_STEP = 4
LEAST_SAMPLES = 4001
MOST_JUMPS = 2 * 10**6  # finding this many takes about ten seconds
# The most subintervals that one pass refines. Beyond that the estimate is accepted, since it has so many samples.
MOST_PIECES = 10**6
SPLIT = 0.45  # the share of a piece at which it is split. Halving could stay in step with a periodic function.
# The absolute tolerance is NEGLIGIBLE × the relative one × the greatest mean, so that a pulse's tails are not refined.
NEGLIGIBLE = 1e-4
JUMP = 1e-9  # a change between neighbouring floats is rounding if it is below this share of the function's size
EXTREMA = (classes.MinValue, classes.MaxValue)

# Gauss's rule with four points and Lobatto's with five have the same degree, and errors in the ratio 4 : −5.
# Lobatto's has the ends of a piece among its points, and so sees a peak there however narrow it is.
GAUSS = leggauss(4)
LOBATTO = np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]), np.array([9, 49, 64, 49, 9]) / 90


def parts_of(expression: Expr) -> Iterator[Expr]:
    """Yield all nodes of the expression, inner ones first, including those in the argument of a `Floor`."""
    for node in unique_post_traversal(expression):
        if isinstance(node, Floor):
            yield from parts_of(node.argument)
        yield node


class TimeFunction:
    """A function of time for given parameter values, to be averaged on the intervals between some `edges`."""

    def __init__(self, expression: Expr, edges: np.ndarray, parameter_values: ParameterValues) -> None:
        self.expression = expression
        self.edges = edges
        self.parameter_values = parameter_values
        self._nodes = list(dict.fromkeys(parts_of(expression)))
        self._records = {
            node: merge_repeats(*node.record(parameter_values)) for node in self._nodes if isinstance(node, Logged)
        }
        self._rounding = 4 * np.spacing(np.abs(edges).max())

    def _evaluate(self, node: Expr, times: np.ndarray, sample: Callable[..., ArrayLike]) -> np.ndarray:
        """Evaluate a node at some times. `sample(stamps, values)` gives a logged series' values for these times."""

        def lookup(part: Expr) -> np.ndarray | float | None:
            if isinstance(part, Floor):
                return np.floor(self._evaluate(part.argument, times, sample))
            if isinstance(part, Logged):
                return np.asarray(sample(*self._records[part]))
            return times if isinstance(part, Signal) else self.parameter_values.get(part)

        return np.broadcast_to(np.asarray(evaluate(node, lookup), float), times.shape)

    def at(self, times: np.ndarray, node: Expr | None = None) -> np.ndarray:
        """Evaluate the function, or one node of its expression, at some times."""
        return self._evaluate(self.expression if node is None else node, times, partial(np.interp, times))

    def midpoint_means(self, between_jumps: bool) -> np.ndarray:
        """Return the mean on each interval by the midpoint rule, which `between_jumps` applies to each smooth piece.

        A logged series is taken at its mean over the piece, and not at the midpoint.
        """
        edges = np.union1d(self.edges, self.jumps()) if between_jumps else self.edges
        values = self._evaluate(self.expression, (edges[:-1] + edges[1:]) / 2, partial(interval_means, edges))
        return self._as_means(edges[:-1], values * np.diff(edges))

    def accurate_means(self, tolerance: float) -> np.ndarray:
        """Return the mean on each interval by adaptive quadrature, to about this relative accuracy or better."""
        edges = np.unique(np.concatenate([self.edges, self._stamps, *map(np.ravel, self._brackets.values())]))
        starts = edges[:-1]
        ends = edges[1:]
        means = np.zeros(len(self.edges) - 1)
        while len(starts):
            lengths = ends - starts
            gauss, lobatto = (self._mean_by(rule, starts, ends) for rule in (GAUSS, LOBATTO))
            integrals = lengths * (5 * gauss + 4 * lobatto) / 9
            greatest = np.abs(means + self._as_means(starts, integrals)).max()
            rough = np.abs(gauss - lobatto) > tolerance * (np.abs(gauss) + NEGLIGIBLE * greatest)
            rough &= (lengths > 100 * self._rounding) & (rough.sum() <= MOST_PIECES)
            means += self._as_means(starts[~rough], integrals[~rough])
            cuts = (starts + SPLIT * lengths)[rough]
            starts = np.concatenate([starts[rough], cuts])
            ends = np.concatenate([cuts, ends[rough]])
        return means

    def _mean_by(self, rule: tuple[np.ndarray, np.ndarray], starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        total = np.zeros(len(starts))
        for place, weight in zip(*rule):
            values = self.at(starts + (ends - starts) * (1 + place) / 2)
            total += weight / 2 * np.where(np.isfinite(values), values, 0.0)  # a flux such as 1/√t is still integrable
        return total

    def _as_means(self, starts: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        """Sum the integrals over pieces that begin at `starts` by interval, and divide by each interval's length."""
        intervals = np.searchsorted(self.edges[1:-1], starts, side="right")
        return np.bincount(intervals, integrals, len(self.edges) - 1) / np.diff(self.edges)

    def jumps(self, made_by: Callable[[Expr], object] = lambda node: True) -> np.ndarray:
        """Return the times at which the function jumps, through a comparison or floor for which `made_by` is true."""
        switches = [node for node in self._brackets if isinstance(node, (*INEQUALITIES, Floor)) and made_by(node)]
        before, after = np.concatenate([np.empty((2, 0)), *(self._brackets[node] for node in switches)], axis=1)
        size = np.abs(np.nan_to_num(self.at(np.concatenate([self.edges, before, after])), posinf=0, neginf=0)).max()
        return after[np.abs(self.at(after) - self.at(before)) > JUMP * size]

    @cached_property
    def _stamps(self) -> np.ndarray:
        stamps = np.concatenate([[], *(times for times, _ in self._records.values())])
        return stamps[(stamps > self.edges[0]) & (stamps < self.edges[-1])]

    @cached_property
    def _brackets(self) -> dict[Expr, np.ndarray]:
        """For each node that switches or turns, the times just before and just after it does so, as two rows."""
        count = max(SAMPLES_PER_STEP * len(self.edges), LEAST_SAMPLES)
        samples = np.union1d(np.linspace(self.edges[0], self.edges[-1], count), self._stamps)
        switches = [node for node in self._nodes if isinstance(node, (*INEQUALITIES, *EXTREMA))]
        compared = {part for switch in switches for part in parts_of(switch)}
        brackets = {}
        for node in self._nodes:
            if (indicator := _indicator_of(node, node in compared)) is not None:
                brackets[node] = self._changes_of(indicator, samples)
                samples = np.union1d(samples, brackets[node])
        return brackets

    def _changes_of(self, indicator: Expr, samples: np.ndarray) -> np.ndarray:
        """Bracket each change of a piecewise constant indicator by bisection.

        Both halves of an interval are followed if need be, since a floor can change many times in it.
        """

        def label(times: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.at(times, indicator))

        labels = label(samples)
        intervals = np.array([samples[:-1], samples[1:], labels[:-1], labels[1:]])
        while True:
            starts, ends, first, last = intervals = intervals[:, intervals[2] != intervals[3]]
            if np.abs(last - first).sum() > MOST_JUMPS:
                raise InputError(
                    f"it switches more than {MOST_JUMPS:,} times, which is too often to integrate. "
                    "Give its mean over a period instead."
                )
            if (ends - starts <= self._rounding).all():
                return intervals[:2]
            middles = (starts + ends) / 2
            between = label(middles)
            intervals = np.hstack([[starts, middles, first, between], [middles, ends, between, last]])


def _indicator_of(node: Expr, is_compared: bool) -> Expr | None:
    """Return a piecewise constant expression that changes where the node jumps, has a kink, or may make a peak."""
    if isinstance(node, (*INEQUALITIES, Floor)):
        return node
    if isinstance(node, EXTREMA):
        return classes.LT(*node.ufl_operands)
    if is_compared and isinstance(node, classes.Sin | classes.Cos):  # it is monotonic while this stays the same
        return Floor(node.ufl_operands[0] / np.pi + 0.5 * isinstance(node, classes.Sin))
    if isinstance(node, classes.Abs | classes.Power | classes.Tanh | classes.Cosh | classes.Erf):
        return classes.LT(node.ufl_operands[0], classes.Zero())
    return None
